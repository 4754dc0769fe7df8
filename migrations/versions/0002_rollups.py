"""Rollups, and how far the worker has come with each site."""

from alembic import op

revision = "0002"
down_revision = "0001"

ROLLUPS = """
CREATE TABLE {table} (
    site text,
    scenario text,
    time timestamptz,
    quantities double precision[] NOT NULL,
    spans text,
    PRIMARY KEY (site, scenario, time)
)
"""

STATE = """
CREATE TABLE rollup_state (
    site text PRIMARY KEY REFERENCES sites,
    revision integer NOT NULL,
    fingerprint text NOT NULL,
    engine integer NOT NULL,
    columns text[] NOT NULL,
    first_reading timestamptz,
    last_reading timestamptz,
    period_start timestamptz NOT NULL,
    period_end timestamptz NOT NULL,
    baseline_tco2e double precision NOT NULL,
    project_tco2e double precision NOT NULL,
    reductions_tco2e double precision NOT NULL,
    provisional text[] NOT NULL,
    computed timestamptz NOT NULL DEFAULT now()
) WITH (fillfactor = 50)
"""


def upgrade() -> None:
    for table, days in (("rollups_hourly", 91), ("rollups_daily", 730)):
        op.execute(ROLLUPS.format(table=table))
        op.execute(
            f"SELECT create_hypertable('{table}', 'time', chunk_time_interval => INTERVAL '{days} days', "
            "create_default_indexes => false)"
        )
    op.execute(STATE)
