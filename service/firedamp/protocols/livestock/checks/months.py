"""Head counts and temperatures: those that are missing, and those that the other records contradict."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from itertools import combinations
from math import cos, tau
from statistics import fmean, median_low

from firedamp.protocols.findings import Fault, check
from firedamp.protocols.livestock.checks.support import Amend, FarmReview, time_of
from firedamp.protocols.livestock.days import label, month_of
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.farm import DIGESTER
from firedamp.protocols.livestock.herd import lacking, mcf_year
from firedamp.protocols.livestock.parameters import CONSTANTS, T_PER_SCF, THRESHOLDS
from firedamp.protocols.livestock.records import Monthly, Yearly
from firedamp.site import Record
from firedamp.site.clock import add_months

_YEAR = 12


def _months_relied_on(review: FarmReview) -> list[date]:
    """The recorded months of the period, and those through which its opening carry-over was rolled forward."""
    site = review.site
    months = review.result.months
    if not months:
        return []
    first = months[0]
    if any(system.carries_over for system in site.all_systems.values()):
        first = min(first, month_of(site, review.result.opening.since))
    return [month for month in sorted(site.monthly) if first <= month <= months[-1]]


@check(
    "monthly-record-missing",
    "due",
    "anaerobic",
    rule="A month lacks its mean temperature or a group's head count. Until it has them, the figure errs low.",
    remedy="Enter the month's record.",
)
def monthly_record_missing(review: FarmReview) -> Iterator[Fault]:
    wanting: dict[str, list[date]] = defaultdict(list)
    for month in review.result.months:
        if values := lacking(review.site, month):
            wanting[" and ".join(values)].append(month)
    for what, months in wanting.items():
        message = (
            f"No monthly record gives {what} for {', '.join(map(label, months))}. Until one does, the baseline counts "
            "only what is certain, so the figure errs low."
        )
        yield Fault("monthly", message, *time_of(review, months[0], months[-1]), record="monthly")


@check(
    "head-count-implausible",
    "held",
    "factors",
    rule=f"A month's head count is over {THRESHOLDS.head_spike} times that of both neighbouring months, or "
    f"{THRESHOLDS.head_step} times the median of the year on either side. The excess over those is held.",
    remedy="Withdraw the month's record and enter it again, or release the hold with the herd's inventory.",
)
def head_count_implausible(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name in site.herd:
        counts = _head_counts(site, name)
        if not any(_usual_head(counts, month) for month in counts):
            continue
        for month in _months_relied_on(review):
            if month in counts and (usual := _usual_head(counts, month)):
                message = f"{label(month)} has {counts[month]:,g} {name}, where the months around have {usual:,g}."
                amend = _with_head(name, {month: usual})
                yield Fault(f"{name}, {label(month)}", message, *time_of(review, month, month), amend=amend)


@check(
    "herd-entered-twice",
    "held",
    "factors",
    rule="Two groups of one category have the same baseline shares, and the same head count in every month.",
    remedy="Keep one group for the herd, or release the hold with each barn's inventory.",
)
def herd_entered_twice(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for first, second in combinations(site.herd, 2):
        alike = site.category(first) == site.category(second)
        alike = alike and site.herd[first].baseline == site.herd[second].baseline
        counts = _head_counts(site, second)
        if alike and counts and counts == _head_counts(site, first):
            message = f"{second} has the same animals and head counts as {first}, so it may be the same herd."
            yield Fault(second, message, amend=_with_head(second, dict.fromkeys(counts, 0.0)))


def _head_counts(site: LivestockSite, name: str) -> dict[date, float]:
    return {month: record.head[name] for month, record in site.monthly.items() if record.head.get(name)}


def _supported_head(site: LivestockSite, name: str, month: date) -> float:
    """A group's count, less what `head-count-implausible` holds. One month's slip then casts no doubt on the others."""
    counts = _head_counts(site, name)
    if month not in counts:
        return 0.0
    return _usual_head(counts, month) or counts[month]


def _usual_head(counts: Mapping[date, float], month: date) -> float | None:
    """The count that the other months support, if they do not support the month's own."""
    neighbours = [counts.get(add_months(month, step)) for step in (-1, 1)]
    if all(neighbours) and counts[month] > THRESHOLDS.head_spike * (most := max(filter(None, neighbours))):
        return most
    first, last = add_months(month, -_YEAR), add_months(month, _YEAR)
    usual = median_low(count for other, count in counts.items() if first <= other <= last)
    return usual if counts[month] > THRESHOLDS.head_step * usual else None


def _with_head(name: str, counts: Mapping[date, float]) -> Amend:
    def lowered(record: Record) -> Record:
        if not isinstance(record, Monthly) or record.month not in counts or name not in record.head:
            return record
        return record.model_copy(update={"head": {**record.head, name: min(record.head[name], counts[record.month])}})

    return lambda site: site.amended(records=tuple(map(lowered, site.records)))


@check(
    "herd-beyond-gas",
    "held",
    "factors",
    rule=f"Over {THRESHOLDS.yield_days} days or more, the methane metered is under {THRESHOLDS.least_gas_yield:.0%} of "
    f"what the manure sent to the digester can give. A covered lagoon's months under {THRESHOLDS.yield_month_c} °C are "
    "left out. The herd is taken as the smallest that could give the gas.",
    remedy="Check the head counts and the meters' units, or release the hold with the herd's inventory.",
)
def herd_beyond_gas(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    result = review.result
    gas = result.gas
    methane_scf = gas.added("high").methane
    days = 0.0
    metered_t = 0.0
    potential_t = 0.0
    for month in result.months:
        temperature = site.monthly[month].temperature_c if month in site.monthly else None
        if site.digester.kind == "covered-lagoon" and (temperature or 0) < THRESHOLDS.yield_month_c:
            continue
        counted = gas.days.of(month) & gas.reporting & (methane_scf > 0)
        length = float(gas.days.shares[counted].sum())
        m3_a_day = 0.0
        for animals in result.herd.animals:
            m3_a_head = (animals.vs * animals.project.get(DIGESTER, 0) * animals.b0).value
            if recorded := _head_counts(site, animals.group).get(month):
                m3_a_day += (
                    m3_a_head * animals.head[month].value * _supported_head(site, animals.group, month) / recorded
                )
        days += length
        metered_t += float(methane_scf[counted].sum()) * T_PER_SCF
        potential_t += m3_a_day * length * CONSTANTS.methane_kg_per_m3 * CONSTANTS.t_per_kg
    if days < THRESHOLDS.yield_days or metered_t >= THRESHOLDS.least_gas_yield * potential_t:
        return
    factor = metered_t / potential_t
    months = _months_relied_on(review)

    def smaller_herd(other: LivestockSite) -> LivestockSite:
        for name in site.herd:
            counts = {month: _supported_head(site, name, month) * factor for month in months}
            other = _with_head(name, counts)(other)
        return other

    message = (
        f"The meters show only {metered_t / potential_t:.1%} of the methane that the herd's manure can give, so the "
        "head counts seem too high or the meters too low."
    )
    yield Fault("herd", message, amend=smaller_herd)


def _season(annual: float, month: date) -> tuple[float, float]:
    """The coldest and the warmest that a month can plausibly be, at a place with that yearly mean."""
    swing = THRESHOLDS.seasonal_swing_c * cos(tau * (month.month - THRESHOLDS.warmest_month) / _YEAR)
    return annual + min(swing, 0) - THRESHOLDS.weather_margin_c, annual + max(swing, 0) + THRESHOLDS.weather_margin_c


def _fits(annual: float, month: date, celsius: float) -> bool:
    coldest, warmest = _season(annual, month)
    return coldest <= celsius <= warmest


def _from_fahrenheit(degrees: float) -> float:
    return (degrees - 32) / 1.8


def _temperatures(site: LivestockSite) -> dict[date, float]:
    return {month: record.temperature_c for month, record in site.monthly.items() if record.temperature_c is not None}


def _mean_of_months(site: LivestockSite, year: int) -> float | None:
    """The mean of a calendar year, or of the nearest twelve months on record that reach into it.

    Months that do not agree among themselves give none.
    """
    return site.remembered(("mean of months", year), lambda: _nearest_mean(_temperatures(site), year))


def _nearest_mean(known: Mapping[date, float], year: int) -> float | None:
    for shift in sorted(range(1 - _YEAR, _YEAR), key=abs):
        months = [add_months(date(year, 1, 1), shift + number) for number in range(_YEAR)]
        if all(month in known for month in months):
            mean = fmean(known[month] for month in months)
            return mean if all(_fits(mean, month, known[month]) for month in months) else None
    return None


@check(
    "temperature-implausible",
    "held",
    "anaerobic",
    rule=f"A month's temperature is further from the year's mean than the seasons ({THRESHOLDS.seasonal_swing_c} °C in "
    f"January and July) and the weather ({THRESHOLDS.weather_margin_c} °C) can take it. It counts as °F if that fits, "
    "and otherwise as missing.",
    remedy="Withdraw the month's record and enter it in °C, or correct `annual_temperature_c`.",
)
def temperature_implausible(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    known = _temperatures(site)
    months = [month for month in _months_relied_on(review) if month in known]
    means = {year: _mean_of_months(site, year) for year in {month.year for month in months}}
    cautious: dict[date, float | None] = {}
    doubts = []
    for month in months:
        annual = means[month.year]
        if annual is None:
            annual = site.mean_temperature_c(month.year)
        if annual > THRESHOLDS.warmest_year_c:
            annual = _from_fahrenheit(annual)
        if not _fits(annual, month, known[month]):
            converted = _from_fahrenheit(known[month])
            cautious[month] = converted if _fits(annual, month, converted) else None
            doubts.append(f"{known[month]:g} °C in {label(month)}, in a year of {annual:.3g} °C")
    # One finding for all, as cooling one month alone only moves its methane into the next.
    if cautious:
        message = f"These temperatures are implausible: {'; '.join(doubts)}."
        if None not in cautious.values():
            message += " They may be in °F."
        span = time_of(review, min(cautious), max(cautious))
        yield Fault("temperature_c", message, *span, amend=_with_temperatures(cautious))


def _with_temperatures(celsius: Mapping[date, float | None]) -> Amend:
    def changed(record: Record) -> Record:
        if isinstance(record, Monthly) and record.month in celsius:
            return record.model_copy(update={"temperature_c": celsius[record.month]})
        return record

    return lambda site: site.amended(records=tuple(map(changed, site.records)))


@check(
    "annual-temperature-contradicted",
    "held",
    "mcf table",
    rule=f"The temperature that selects the MCFs is over {THRESHOLDS.annual_margin_c} °C from the mean of twelve "
    f"monthly records, or is over {THRESHOLDS.warmest_year_c} °C. What the difference earns is held.",
    remedy="Correct `annual_temperature_c`, or enter a `yearly` record with that year's mean.",
)
def annual_temperature_contradicted(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    year = mcf_year(review.result.gas.period)
    if year is None or not review.result.months:
        return
    given = site.mean_temperature_c(year)
    subject = "yearly" if year in site.yearly else "annual_temperature_c"
    mean = _mean_of_months(site, year)
    if mean is not None and abs(mean - given) > THRESHOLDS.annual_margin_c:
        why = f"its monthly records average {mean:.1f} °C"
    elif given > THRESHOLDS.warmest_year_c:
        mean = _from_fahrenheit(given)
        why = "that may be in °F"
    else:
        return
    record = Yearly.model_construct(kind="yearly", year=year, temperature_c=mean)
    message = f"The mean temperature of {year} is taken as {given:g} °C, but {why}."
    yield Fault(subject, message, amend=lambda site: site.amended(records=(*site.records, record)), record="yearly")


CHECKS = (
    monthly_record_missing,
    head_count_implausible,
    herd_entered_twice,
    herd_beyond_gas,
    temperature_implausible,
    annual_temperature_contradicted,
)
