"""Alerts, and the events that await the webhook."""

from alembic import op

revision = "0004"
down_revision = "0003"

SCHEMA = """
CREATE TABLE alerts (
    id bigserial PRIMARY KEY,
    site text NOT NULL REFERENCES sites,
    kind text NOT NULL,
    subject text NOT NULL,
    severity text NOT NULL,
    title text NOT NULL,
    detail text NOT NULL,
    since timestamptz NOT NULL,
    tco2e_per_hour double precision,
    estimated boolean NOT NULL,
    next_tier_at timestamptz,
    forfeits_at timestamptz,
    due timestamptz,
    count bigint,
    recurring boolean NOT NULL,
    announced boolean NOT NULL,
    opened timestamptz NOT NULL,
    cleared timestamptz,
    closed timestamptz,
    acknowledged timestamptz,
    acknowledged_by text
);
CREATE UNIQUE INDEX alerts_open ON alerts (site, kind, subject) WHERE closed IS NULL;
CREATE INDEX alerts_site ON alerts (site, closed);
CREATE TABLE webhook_outbox (
    id bigserial PRIMARY KEY,
    alert bigint NOT NULL REFERENCES alerts,
    body text NOT NULL,
    created timestamptz NOT NULL DEFAULT now(),
    attempts integer NOT NULL DEFAULT 0,
    next_attempt timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX webhook_outbox_alert ON webhook_outbox (alert, id);
CREATE INDEX conflicts_open ON conflicts (channel) WHERE correction IS NULL;
CREATE INDEX rejected_open ON rejected (site, received) WHERE status = 'open'
"""


def upgrade() -> None:
    for statement in SCHEMA.split(";"):
        op.execute(statement)
