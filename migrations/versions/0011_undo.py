"""Imported files and their withdrawal, renamed tags, and archived sites."""

from alembic import op

revision = "0011"
down_revision = "0010"

# The new column of `readings` has no default and no constraint, so no chunk is rewritten, compressed or not.
SCHEMA = """
ALTER TABLE sites ADD COLUMN archived timestamptz;
ALTER TABLE readings ADD COLUMN import_id integer;

CREATE TABLE imports (
    id serial PRIMARY KEY,
    site text NOT NULL REFERENCES sites,
    token uuid NOT NULL UNIQUE,
    name text NOT NULL,
    settings text NOT NULL,
    sha256 text NOT NULL,
    size bigint NOT NULL,
    actor text NOT NULL,
    created timestamptz NOT NULL DEFAULT now(),
    first timestamptz,
    last timestamptz,
    accepted bigint,
    rejected bigint
);
CREATE INDEX imports_site ON imports (site, name);
CREATE TABLE import_parts (
    import_id integer REFERENCES imports,
    start bigint,
    content bytea NOT NULL,
    PRIMARY KEY (import_id, start)
);
CREATE TABLE import_rejects (
    reject bigint REFERENCES rejected,
    import_id integer REFERENCES imports,
    PRIMARY KEY (reject, import_id)
);
CREATE INDEX import_rejects_import ON import_rejects (import_id);
CREATE TABLE import_withdrawals (
    import_id integer PRIMARY KEY REFERENCES imports,
    revision integer NOT NULL,
    name text NOT NULL,
    reason text NOT NULL,
    actor text NOT NULL,
    created timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE arrivals (
    id bigserial,
    channel integer,
    time timestamptz,
    import_id integer,
    value double precision,
    quality smallint,
    received timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (channel, time, import_id, value, quality)
);
INSERT INTO arrivals (channel, time, import_id, value, quality, received)
SELECT channel, time, 0, value, 192, received
FROM (SELECT channel, time, value, created AS received, 0 AS kind, id FROM corrections WHERE automatic
      UNION ALL SELECT channel, time, value, received, 1, id FROM conflicts) AS later
ORDER BY kind, id
ON CONFLICT DO NOTHING;

CREATE TABLE successors (
    id bigserial PRIMARY KEY,
    channel integer NOT NULL,
    time timestamptz NOT NULL,
    import_id integer,
    value double precision,
    quality smallint NOT NULL,
    received timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX successors_reading ON successors (channel, time);

CREATE TABLE lapsed_corrections (
    correction bigint PRIMARY KEY REFERENCES corrections,
    import_id integer NOT NULL REFERENCES imports
);
CREATE VIEW standing_corrections AS
SELECT * FROM corrections WHERE NOT EXISTS (SELECT FROM lapsed_corrections WHERE correction = corrections.id);

CREATE TABLE renames (
    channel integer REFERENCES channels,
    version integer,
    was text NOT NULL,
    PRIMARY KEY (channel, version)
)
"""

VIEWS = """
CREATE OR REPLACE VIEW reporting.readings AS
SELECT c.site, c.tag, r.time,
       CASE WHEN fix.id IS NOT NULL THEN fix.value WHEN r.quality = 192 THEN r.value END AS value,
       CASE WHEN c.changes IS NULL THEN c.unit ELSE coalesce(
           (SELECT unit FROM unit_changes WHERE channel = c.id AND start <= r.time ORDER BY start DESC LIMIT 1), c.unit
       ) END AS unit,
       c.measures, fix.id IS NOT NULL AS corrected, r.value AS sent_value,
       CASE r.quality WHEN 192 THEN 'good' WHEN 64 THEN 'uncertain' ELSE 'bad' END AS quality, r.received
FROM declared_channels c
JOIN (SELECT channel, time, import_id, value, quality, received FROM readings
      UNION ALL SELECT channel, time, import_id, value, quality, received FROM successors) AS r ON r.channel = c.id
LEFT JOIN standing_corrections fix ON fix.channel = r.channel AND fix.time = r.time
    AND NOT EXISTS (SELECT FROM standing_corrections WHERE channel = fix.channel AND time = fix.time AND id > fix.id)
WHERE r.import_id IS NULL OR r.import_id NOT IN (SELECT import_id FROM import_withdrawals);

CREATE OR REPLACE VIEW reporting.totals AS
SELECT s.id AS site, s.name, s.protocol, s.timezone,
       coalesce((v.document ->> 'simulated')::boolean, false) AS simulated,
       r.period_start, r.period_end, r.baseline_tco2e, r.project_tco2e, r.reductions_tco2e, r.provisional,
       r.last_reading, r.computed, r.held_tco2e,
       CASE WHEN r.reductions_tco2e < r.held_tco2e THEN 0 ELSE floor(r.reductions_tco2e - r.held_tco2e) END
           AS creditable_tonnes
FROM sites s JOIN site_versions v ON v.site = s.id AND v.version = s.version
LEFT JOIN rollup_state r ON r.site = s.id
WHERE s.archived IS NULL
"""

APPEND_ONLY = ("import_parts", "import_withdrawals", "arrivals", "successors", "lapsed_corrections", "renames")


def upgrade() -> None:
    for statement in (*SCHEMA.split(";"), *VIEWS.split(";")):
        op.get_bind().exec_driver_sql(statement)
    for table in APPEND_ONLY:
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
