"""Wells ahead of mining, whose gas is held over until they are mined through (sections 5.2.1 and 5.3.1)."""

from firedamp.protocols.mine.document import Line, MineSite
from firedamp.protocols.mine.records import HeldOver, MinedThrough
from firedamp.protocols.mine.worksheet import Gas, Worksheet
from firedamp.protocols.terms import Expr
from firedamp.site.clock import NEVER


def mined_through(site: MineSite, well: str) -> int:
    """When a well was mined through. A later record overrules an earlier one."""
    dates = [record.date for record in site.records_of(MinedThrough) if record.stream == well]
    return site.instant(dates[-1]) if dates else NEVER


def balances_of(site: MineSite, line: Line) -> list[HeldOver]:
    """A source that was never eligible has nothing to hold over, whatever a record says."""
    if line.eligible_until <= site.begins:
        return []
    return [record for record in site.records_of(HeldOver) if record.stream == line.name]


def enters(sheet: Worksheet, line: Line) -> int:
    """From when a stream's gas enters the baseline.

    A balance has no slots that a finding could forfeit. It stays held over if the well is mined through in time that
    is forfeited for the whole period or without end, as when the crediting period is over.
    """
    if line.well is None:
        return -NEVER
    period = sheet.period
    mined = mined_through(sheet.site, line.well)
    for forfeit in sheet.evidence.forfeits:
        if (
            forfeit.stream == line.name
            and forfeit.part in ("all", "operation")
            and max(forfeit.start, period.start) <= mined
        ):
            whole_period = forfeit.start <= period.start and forfeit.end >= period.end
            if forfeit.end == NEVER or whole_period:
                return NEVER
    return mined


def allot(sheet: Worksheet, line: Line, sent: Gas, eligible: Gas) -> None:
    """Decide how much of a stream's gas is charged now, enters the baseline now, or is held over."""
    name = line.name
    mined = enters(sheet, line)
    deferred = line.source in sheet.site.rules.deferred_sources
    if mined < sheet.period.start:
        sheet.baselined[name] = eligible
        sheet.charged[name] = sent
        return
    earlier = _opening_balance(sheet, line)
    if mined < sheet.period.end:
        sheet.baselined[name] = eligible.plus(earlier)
        sheet.charged[name] = sent.plus(earlier) if deferred else sent
    else:
        sheet.held_over[name] = eligible.plus(earlier)
        sheet.charged[name] = sent.minus(eligible) if deferred else sent


def _opening_balance(sheet: Worksheet, line: Line) -> Gas:
    """The gas held over at the period's start: the latest balance, and all that has been credited since."""
    site = sheet.site
    balance, since = sheet.opening(line.name, balances_of(site, line))

    def term(quantity: str, recorded: float, unit: str, what: str) -> Expr:
        column = line.eligible(quantity)
        sources = [f"rollup:{column}"]
        if balance:
            sources.append("record:held-over")
        name = f"Held-over {what} at the period's start, {line.name}"
        value = recorded + since.total(column)
        return sheet.given(f"held_{quantity}:{line.name}", value, unit, "wells", name, *sources)

    gas = ch4 = unburnt = 0.0
    if balance:
        gas = balance.gas or 0.0
        ch4 = balance.ch4
        unburnt = ch4 * (1 - burnt_at(site, line, balance))
    return Gas(
        term(line.gas, gas, line.unit, "gas"),
        term(line.ch4, ch4, line.ch4_unit, "methane"),
        term(line.unburnt, unburnt, line.ch4_unit, "unburnt methane"),
    )


def burnt_at(site: MineSite, line: Line, balance: HeldOver) -> float:
    """The efficiency at which a balance's gas was destroyed."""
    if balance.efficiency is not None:
        return balance.efficiency
    return site.lowest_efficiency(line.stream.to, site.begins, site.instant(balance.date))
