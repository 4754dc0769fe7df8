"""Read-only views for Grafana and plain SQL. Their names and columns are kept; those of the tables are not."""

from alembic import op

revision = "0005"
down_revision = "0004"

CHANNELS = """
CREATE VIEW declared_channels AS
SELECT c.id, c.site, c.tag, s.timezone, declared.measures, coalesce(declared.unit, '') AS unit, declared.every,
       coalesce(declared.description, '') AS description, declared.changes
FROM sites s
JOIN site_versions v ON v.site = s.id AND v.version = s.version
CROSS JOIN LATERAL json_each(v.document -> 'channels') AS entry
CROSS JOIN LATERAL json_to_record(entry.value)
    AS declared (measures text, unit text, every text, description text, changes json)
JOIN channels c ON c.site = s.id AND c.tag = entry.key
"""

# As in a site document, a moment without an offset is the site's own time.
UNIT_CHANGES = r"""
CREATE VIEW unit_changes AS
SELECT c.id AS channel, change.unit,
       CASE WHEN change."from" ~ '.{11}.*(Z|[+-][0-9:]+)$' THEN change."from"::timestamptz
            ELSE change."from"::timestamp AT TIME ZONE c.timezone END AS start
FROM declared_channels c, json_to_recordset(c.changes) AS change ("from" text, unit text)
WHERE change.unit IS NOT NULL
"""

READINGS = """
CREATE VIEW reporting.readings AS
SELECT c.site, c.tag, r.time,
       CASE WHEN fix.id IS NOT NULL THEN fix.value WHEN r.quality = 192 THEN r.value END AS value,
       CASE WHEN c.changes IS NULL THEN c.unit ELSE coalesce(
           (SELECT unit FROM unit_changes WHERE channel = c.id AND start <= r.time ORDER BY start DESC LIMIT 1), c.unit
       ) END AS unit,
       c.measures, fix.id IS NOT NULL AS corrected, r.value AS sent_value,
       CASE r.quality WHEN 192 THEN 'good' WHEN 64 THEN 'uncertain' ELSE 'bad' END AS quality, r.received
FROM declared_channels c
JOIN readings r ON r.channel = c.id
LEFT JOIN corrections fix ON fix.channel = r.channel AND fix.time = r.time
    AND NOT EXISTS (SELECT FROM corrections WHERE channel = fix.channel AND time = fix.time AND id > fix.id)
"""

STREAM_COLUMNS = (
    *("volume_scf", "volume_m3", "mass_lb", "mass_kg", "ch4_scf", "ch4_lb", "ch4_t", "n2o_t"),
    *("hours", "operating_hours", "measured_hours", "substituted_hours", "excluded_hours"),
)

# OFFSET 0 has the positions looked up once for each owner, and not again for each row.
ROLLUPS = """
CREATE VIEW reporting.{name} AS
SELECT o.site, o.owner AS {owner}, r.time, (r.time AT TIME ZONE o.timezone)::date AS date, {figures}
FROM (SELECT state.site, s.timezone, named.owner, {positions}
      FROM rollup_state state JOIN sites s ON s.id = state.site, unnest(state.columns) AS heading,
           LATERAL (SELECT left(heading, -length(':{mark}')) AS owner) AS named
      WHERE heading = named.owner || ':{mark}' OFFSET 0) AS o
JOIN {table} r ON r.site = o.site AND r.scenario = ''
"""

OTHERS = (
    "CREATE VIEW reporting.channels AS SELECT site, tag, measures, unit, every, description FROM declared_channels",
    """
    CREATE VIEW reporting.totals AS
    SELECT s.id AS site, s.name, s.protocol, s.timezone,
           coalesce((v.document ->> 'simulated')::boolean, false) AS simulated,
           r.period_start, r.period_end, r.baseline_tco2e, r.project_tco2e, r.reductions_tco2e, r.provisional,
           r.last_reading, r.computed
    FROM sites s JOIN site_versions v ON v.site = s.id AND v.version = s.version
    LEFT JOIN rollup_state r ON r.site = s.id
    """,
    """
    CREATE VIEW reporting.alerts AS
    SELECT id, site, kind, subject, severity, title, detail, since, opened, cleared, closed, acknowledged,
           acknowledged_by, tco2e_per_hour, estimated, next_tier_at, forfeits_at, due, count
    FROM alerts
    """,
)


def rollups(name: str, table: str, owner: str, mark: str, columns: tuple[str, ...], figures: str) -> str:
    """A view with a row for each owner of the ledger column `mark`."""
    positions = ", ".join(f"array_position(state.columns, named.owner || ':{c}') AS {c}" for c in columns)
    return ROLLUPS.format(name=name, table=table, owner=owner, mark=mark, positions=positions, figures=figures)


def upgrade() -> None:
    statements = ["CREATE SCHEMA reporting", CHANNELS, UNIT_CHANGES, READINGS, *OTHERS]
    streams = ", ".join(f"r.quantities[o.{column}] AS {column}" for column in STREAM_COLUMNS)
    channels = (
        "r.quantities[o.value_hours] / nullif(r.quantities[o.valid_hours], 0) AS mean, "
        "r.quantities[o.valid_hours] AS valid_hours, r.quantities[o.due_hours] AS due_hours"
    )
    sums = ("value_hours", "valid_hours", "due_hours")
    for step in ("hourly", "daily"):
        table = f"rollups_{step}"
        statements.append(rollups(f"streams_{step}", table, "stream", "excluded_hours", STREAM_COLUMNS, streams))
        statements.append(rollups(f"channels_{step}", table, "tag", "value_hours", sums, channels))
    for statement in statements:
        op.get_bind().exec_driver_sql(statement)
