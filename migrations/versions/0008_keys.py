"""Keys that expire, and when each was last used."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.execute("ALTER TABLE api_keys ADD COLUMN expires timestamptz, ADD COLUMN last_used timestamptz")
