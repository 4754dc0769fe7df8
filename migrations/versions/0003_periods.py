"""Closed reporting periods, their revisions and the files of each."""

from alembic import op

revision = "0003"
down_revision = "0002"

SCHEMA = """
CREATE TABLE periods (
    id bigserial PRIMARY KEY,
    site text NOT NULL REFERENCES sites,
    start timestamptz NOT NULL,
    "end" timestamptz NOT NULL,
    CHECK (start < "end")
);
CREATE INDEX periods_site ON periods (site, "end");
CREATE TABLE period_revisions (
    period bigint REFERENCES periods,
    revision integer,
    baseline_tco2e double precision NOT NULL,
    project_tco2e double precision NOT NULL,
    reductions_tco2e double precision NOT NULL,
    creditable_tonnes numeric NOT NULL,
    warnings json NOT NULL,
    reason text,
    site_version integer NOT NULL,
    site_revision integer NOT NULL,
    software text NOT NULL,
    manifest_sha256 text NOT NULL,
    actor text NOT NULL,
    created timestamptz NOT NULL,
    balance_records bigint[] NOT NULL,
    statement json NOT NULL,
    inventory json NOT NULL,
    PRIMARY KEY (period, revision)
);
CREATE TABLE period_files (
    period bigint,
    revision integer,
    name text,
    part integer,
    content bytea NOT NULL,
    PRIMARY KEY (period, revision, name, part),
    FOREIGN KEY (period, revision) REFERENCES period_revisions
);
ALTER TABLE period_files ALTER content SET STORAGE EXTERNAL
"""


def upgrade() -> None:
    for statement in SCHEMA.split(";"):
        op.execute(statement)
    for table in ("periods", "period_revisions", "period_files"):
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
