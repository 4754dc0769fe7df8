"""Which readings stand, now that a file can be withdrawn and no reading is ever changed or deleted.

`readings` has the first value that came for each instant, with the import that brought it, if one did. Where that
import is withdrawn, the next value stands in its place and is in `successors`. Of an instant's rows in the two tables,
at most one stands.
"""

from sqlalchemy import BigInteger, Column, DateTime, Double, ForeignKey, Index, Integer, SmallInteger, Table

from firedamp.store.database import metadata, stamp

successors = Table(
    "successors",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("channel", Integer, nullable=False),
    Column("time", DateTime(timezone=True), nullable=False),
    Column("import_id", Integer),
    Column("value", Double),
    Column("quality", SmallInteger, nullable=False),
    stamp("received"),
    Index("successors_reading", "channel", "time"),
)

# Values that came for an instant already filled, in order, as far as a withdrawal could make them matter. So that they
# can be part of the key, no import is 0 and no value is NaN.
arrivals = Table(
    "arrivals",
    metadata,
    Column("id", BigInteger, nullable=False),
    Column("channel", Integer, primary_key=True),
    Column("time", DateTime(timezone=True), primary_key=True),
    Column("import_id", Integer, primary_key=True),
    Column("value", Double, primary_key=True),
    Column("quality", SmallInteger, primary_key=True),
    stamp("received"),
)

# Corrections that went with a withdrawn import. The view `standing_corrections` has the others.
lapsed_corrections = Table(
    "lapsed_corrections",
    metadata,
    Column("correction", BigInteger, ForeignKey("corrections.id"), primary_key=True),
    Column("import_id", Integer, ForeignKey("imports.id"), nullable=False),
)

NOT_WITHDRAWN = "(import_id IS NULL OR import_id NOT IN (SELECT import_id FROM import_withdrawals))"
_COLUMNS = "channel, time, import_id, value, quality, received"


def standing(condition: str, ending: str = "") -> str:
    """SQL for the readings that stand and meet a condition, to follow FROM.

    `ending` is an ORDER BY with a LIMIT. Each table gets its own, so that the hypertable is read only as far as needed.
    """
    first, later = (
        f"SELECT {_COLUMNS} FROM {table} WHERE {condition} AND {NOT_WITHDRAWN} {ending}"
        for table in ("readings", "successors")
    )
    return f"(({first}) UNION ALL ({later}) {ending}) AS standing"
