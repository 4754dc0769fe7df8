"""Held and creditable tonnes beside the reductions."""

from alembic import op

revision = "0007"
down_revision = "0006"

# A running total has neither figure until a worker has checked the site, and the marks ask for that. A period that is
# already closed was frozen with nothing held.
SCHEMA = """
ALTER TABLE rollup_state ADD COLUMN held_tco2e double precision;
INSERT INTO stale (site) SELECT site FROM rollup_state;

ALTER TABLE period_revisions ADD COLUMN held_tco2e double precision NOT NULL DEFAULT 0;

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
