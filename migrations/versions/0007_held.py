"""Held and creditable tonnes beside the reductions, and alerts for holds."""

from alembic import op

revision = "0007"
down_revision = "0006"

# A running total has neither figure until a worker has checked the site, and the marks ask for that. A period that is
# already closed was frozen with nothing held.
SCHEMA = """
ALTER TABLE rollup_state ADD COLUMN held_tco2e double precision;
INSERT INTO stale (site) SELECT site FROM rollup_state;

ALTER TABLE period_revisions ADD COLUMN held_tco2e double precision NOT NULL DEFAULT 0;

ALTER TABLE alerts ADD COLUMN code text NOT NULL DEFAULT '', ADD COLUMN held_tco2e double precision,
                   ADD COLUMN remedy text;
DROP INDEX alerts_open;
CREATE UNIQUE INDEX alerts_open ON alerts (site, kind, subject, code) WHERE closed IS NULL;

CREATE OR REPLACE VIEW reporting.alerts AS
SELECT id, site, kind, subject, severity, title, detail, since, opened, cleared, closed, acknowledged,
       acknowledged_by, tco2e_per_hour, estimated, next_tier_at, forfeits_at, due, count, code, held_tco2e, remedy
FROM alerts;

CREATE OR REPLACE VIEW reporting.totals AS
SELECT s.id AS site, s.name, s.protocol, s.timezone,
       coalesce((v.document ->> 'simulated')::boolean, false) AS simulated,
       r.period_start, r.period_end, r.baseline_tco2e, r.project_tco2e, r.reductions_tco2e, r.provisional,
       r.last_reading, r.computed, r.held_tco2e,
       CASE WHEN r.reductions_tco2e < r.held_tco2e THEN 0 ELSE floor(r.reductions_tco2e - r.held_tco2e) END
           AS creditable_tonnes
FROM sites s JOIN site_versions v ON v.site = s.id AND v.version = s.version
LEFT JOIN rollup_state r ON r.site = s.id
"""


def upgrade() -> None:
    for statement in SCHEMA.split(";"):
        op.get_bind().exec_driver_sql(statement)
