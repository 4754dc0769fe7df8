"""What the readings say of the time that a balance sums up."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from firedamp.protocols.common.balances import Balance, opening
from firedamp.protocols.mine.document import Line
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.quantify.ledger import Ledger
from firedamp.site.clock import HOUR

B = TypeVar("B", bound=Balance)


def since_previous(
    sheet: Worksheet, balances: Sequence[B], balance: B, lines: Sequence[Line]
) -> tuple[B | None, Ledger, float]:
    """The balance before this one, the daily rows between the two, and the hours of that time with no flow reading."""
    dated = sheet.site.instant(balance.date)
    since, previous = opening(sheet.site, balances, dated - 1)
    rows = sheet.ledger(since, dated)
    metered_hours = max((rows.total(f"{line.stream.flow}:valid_hours") for line in lines), default=0.0)
    return previous, rows, max(0.0, (dated - since) / HOUR - metered_hours)


def highest_rate(rows: Ledger, line: Line) -> float:
    """A stream's methane per credited hour on its best day."""
    hours = rows[line.column("credited_hours")]
    return float((rows[line.column(line.ch4)] / np.where(hours > 0, hours, np.inf)).max(initial=0.0))
