"""Who gets e-mail about a site, and mail in the outbox."""

from alembic import op

revision = "0009"
down_revision = "0008"

SCHEMA = """
CREATE TABLE mail_settings (
    site text PRIMARY KEY REFERENCES sites (id),
    recipients text[] NOT NULL,
    least_severity text NOT NULL,
    summarised_until timestamptz
);

ALTER TABLE webhook_outbox ALTER COLUMN alert DROP NOT NULL, ADD COLUMN recipient text,
                           ADD COLUMN site text REFERENCES sites (id), ADD COLUMN error text
"""


def upgrade() -> None:
    for statement in SCHEMA.split(";"):
        op.get_bind().exec_driver_sql(statement)
