"""The messages that each reject holds, and the precision that their sender stated."""

from alembic import op

revision = "0006"
down_revision = "0005"

SCHEMA = """
ALTER TABLE rejected ADD COLUMN precision text;

CREATE TABLE rejected_messages (
    reject bigint NOT NULL REFERENCES rejected,
    fingerprint bytea NOT NULL,
    PRIMARY KEY (reject, fingerprint)
);
CREATE INDEX rejected_messages_fingerprint ON rejected_messages (fingerprint)
"""


def upgrade() -> None:
    for statement in SCHEMA.split(";"):
        op.execute(statement)
