"""The sites whose readings a consumer cannot store."""

from alembic import op

revision = "0014"
down_revision = "0013"

SCHEMA = """
CREATE TABLE storage_failures (
    site text PRIMARY KEY,
    error text NOT NULL,
    since timestamptz NOT NULL DEFAULT now(),
    seen timestamptz NOT NULL DEFAULT now()
)
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
