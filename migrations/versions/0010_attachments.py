"""The documents that records name as their evidence."""

from alembic import op

revision = "0010"
down_revision = "0009"

SCHEMA = """
CREATE TABLE attachments (
    id bigserial PRIMARY KEY,
    site text NOT NULL REFERENCES sites (id),
    sha256 text NOT NULL,
    filename text NOT NULL,
    size integer NOT NULL,
    content bytea NOT NULL,
    name text,
    reason text,
    actor text NOT NULL,
    created timestamptz NOT NULL DEFAULT now(),
    UNIQUE (site, sha256)
);

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON attachments
FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()
"""


def upgrade() -> None:
    for statement in SCHEMA.split(";"):
        op.get_bind().exec_driver_sql(statement)
