"""The chunks of readings that a worker has compressed."""

from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.execute("CREATE TABLE compressions (chunk text PRIMARY KEY, created timestamptz NOT NULL DEFAULT now())")
