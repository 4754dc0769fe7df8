"""Sites, readings and what surrounds them."""

from alembic import op

revision = "0001"
down_revision = None

SCHEMA = """
CREATE TABLE sites (
    id text PRIMARY KEY,
    version integer NOT NULL,
    revision integer NOT NULL,
    name text NOT NULL,
    protocol text NOT NULL,
    timezone text NOT NULL,
    token uuid NOT NULL,
    created timestamptz NOT NULL DEFAULT now()
);
CREATE TABLE site_versions (
    site text REFERENCES sites,
    version integer,
    revision integer NOT NULL,
    document json NOT NULL,
    actor text NOT NULL,
    created timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (site, version)
);
CREATE TABLE records (
    id bigserial PRIMARY KEY,
    site text NOT NULL REFERENCES sites,
    revision integer NOT NULL,
    record json NOT NULL,
    actor text NOT NULL,
    created timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX records_site ON records (site, id);
CREATE TABLE withdrawals (
    record bigint PRIMARY KEY REFERENCES records,
    revision integer NOT NULL,
    reason text NOT NULL,
    actor text NOT NULL,
    created timestamptz NOT NULL DEFAULT now()
);
CREATE TABLE channels (
    id serial PRIMARY KEY,
    site text NOT NULL REFERENCES sites,
    tag text NOT NULL,
    aliases text[] NOT NULL,
    active boolean NOT NULL,
    UNIQUE (site, tag)
);

CREATE TABLE readings (
    channel integer,
    quality smallint NOT NULL,
    time timestamptz,
    value double precision,
    received timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (channel, time)
);
COMMENT ON COLUMN readings.quality IS 'As in OPC: 192 good, 64 uncertain, 0 bad or no value';
SELECT create_hypertable('readings', 'time', chunk_time_interval => INTERVAL '7 days', create_default_indexes => false);
CREATE TABLE superseded (
    channel integer REFERENCES channels,
    time timestamptz,
    value double precision,
    quality smallint,
    received timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (channel, time, value, quality)
);
CREATE TABLE corrections (
    id bigserial PRIMARY KEY,
    channel integer NOT NULL REFERENCES channels,
    time timestamptz NOT NULL,
    value double precision,
    automatic boolean NOT NULL,
    name text NOT NULL,
    reason text NOT NULL,
    actor text NOT NULL,
    created timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX corrections_reading ON corrections (channel, time);
CREATE TABLE conflicts (
    id bigserial PRIMARY KEY,
    channel integer NOT NULL REFERENCES channels,
    time timestamptz NOT NULL,
    standing double precision,
    value double precision NOT NULL,
    received timestamptz NOT NULL DEFAULT now(),
    correction bigint REFERENCES corrections,
    UNIQUE (channel, time, value)
);
CREATE TABLE rejected (
    id bigserial PRIMARY KEY,
    fingerprint bytea NOT NULL UNIQUE,
    site text,
    kind text NOT NULL,
    origin text NOT NULL,
    payload bytea NOT NULL,
    reason text NOT NULL,
    received timestamptz NOT NULL DEFAULT now(),
    status text NOT NULL DEFAULT 'open' CHECK (status IN ('open', 'replayed', 'dismissed')),
    settled timestamptz,
    settled_by text,
    note text
);
CREATE INDEX rejected_site ON rejected (site, status, id);
CREATE TABLE stale (
    id bigserial PRIMARY KEY,
    site text NOT NULL,
    start timestamptz,
    "end" timestamptz,
    created timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX stale_site ON stale (site);

CREATE TABLE kafka_offsets (
    consumer_group text,
    topic text,
    partition integer,
    next_offset bigint NOT NULL,
    PRIMARY KEY (consumer_group, topic, partition)
);
CREATE TABLE kafka_expired (
    id bigserial PRIMARY KEY,
    topic text NOT NULL,
    partition integer NOT NULL,
    site text,
    first_offset bigint NOT NULL,
    next_offset bigint NOT NULL,
    noticed timestamptz NOT NULL DEFAULT now(),
    UNIQUE (topic, partition, first_offset, next_offset)
);

CREATE TABLE api_keys (
    id text PRIMARY KEY,
    name text NOT NULL,
    digest bytea NOT NULL UNIQUE,
    scopes text[] NOT NULL,
    sites text[],
    created timestamptz NOT NULL DEFAULT now(),
    revoked timestamptz
);
CREATE TABLE audit_log (
    id bigserial PRIMARY KEY,
    time timestamptz NOT NULL DEFAULT now(),
    actor text NOT NULL,
    action text NOT NULL,
    site text,
    detail json NOT NULL
);
CREATE INDEX audit_log_site ON audit_log (site, id)
"""

REFUSE_CHANGE = """
CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION '% is append-only', TG_TABLE_NAME USING ERRCODE = 'restrict_violation';
END $$
"""

APPEND_ONLY = ("readings", "superseded", "corrections", "site_versions", "records", "withdrawals", "audit_log")


def upgrade() -> None:
    for statement in SCHEMA.split(";"):
        op.execute(statement)
    op.execute(REFUSE_CHANGE)
    for table in APPEND_ONLY:
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
