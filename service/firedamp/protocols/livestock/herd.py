"""The inputs of the manure model as terms: head counts, volatile solids, shares, B0, f and MCF."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from firedamp.protocols.livestock import assays, equations
from firedamp.protocols.livestock.days import Calendar, label
from firedamp.protocols.livestock.document import GREENFIELD_LAGOON, GREENFIELD_SOLIDS, LivestockSite
from firedamp.protocols.livestock.farm import DIGESTER, Group, Separator
from firedamp.protocols.livestock.parameters import CONSTANTS
from firedamp.protocols.livestock.records import HerdChange
from firedamp.protocols.livestock.tables import GREENFIELD, SEPARATION, whole_degrees
from firedamp.protocols.terms import Expr, Formula, Terms, above, choose, ratio, total
from firedamp.quantify.grid import Period
from firedamp.site.clock import NEVER, midnight

_MATURE_COWS = ("dairy cows", "non-milking cows")


@dataclass(frozen=True)
class Animals:
    """A group of the herd, for as long as no `herd` record changes it."""

    group: str
    vs: Expr
    b0: Expr
    head: Mapping[date, Expr]
    mean_head: Expr
    project_mean_head: Expr
    baseline: Mapping[str, Expr]
    project: Mapping[str, Expr]


class Version(NamedTuple):
    """A group's values in `[start, end)`."""

    key: str
    """What stands for it in the symbols of terms."""
    values: Group
    start: int
    end: int


def versions(site: LivestockSite, name: str, period: Period) -> list[Version]:
    """A group as it is when a period starts, and after each change within the period."""
    found = [Version(name, site.herd[name], -NEVER, NEVER)]
    for change in sorted(site.records_of(HerdChange), key=lambda change: change.start):
        start = midnight(change.start, site.zone)
        if change.group != name or (start > period.start and start >= period.end):
            continue
        latest = found[-1]
        values = latest.values.model_copy(update=change.values)
        if start <= max(period.start, latest.start):
            found[-1] = latest._replace(values=values)
        else:
            found[-1] = latest._replace(end=start)
            found.append(Version(f"{name} from {change.start}", values, start, NEVER))
    return found


def lacking(site: LivestockSite, month: date) -> list[str]:
    """What a month's record has yet to give."""
    record = site.monthly.get(month)
    if record is None:
        return ["the head counts", "the mean temperature"]
    missing = [f"the head count of {name}" for name in site.herd if name not in record.head]
    if record.temperature_c is None:
        missing.append("the mean temperature")
    return missing


def mcf_year(period: Period) -> int | None:
    """The calendar year whose mean temperature selects a period's MCFs: the one that holds most of it."""
    parts = period.years()
    return max(parts, key=lambda year: parts[year].days, default=None)


@lru_cache(maxsize=4096)  # a month's temperature stays as it is from pass to pass
def _factor(celsius: float, formula: Formula, capped_by_temperature: bool) -> Expr:
    return equations.arrhenius_factor(Expr(celsius, formula), capped_by_temperature)


class Herd:
    """One period's herd. Where a monthly record lacks a value, each term takes the one that lowers the reductions."""

    def __init__(self, terms: Terms, site: LivestockSite, period: Period, days: Calendar, project_days: Calendar):
        self._terms = terms
        self._site = site
        self._period = period
        self._cite = site.rules.cite
        self.days = days
        self.project_days = project_days
        self.f = {month: self._arrhenius(month) for month in days.months}
        self._heads = {name: {month: self._head(name, month) for month in days.months} for name in site.herd}
        self._means = {name: self._mean("mean_head", name, self._heads[name], days) for name in site.herd}
        self.animals = [self._animals(name, version) for name in site.herd for version in versions(site, name, period)]

    def has_temperature(self, month: date) -> bool:
        return f"temperature[{label(month)}]" in self._terms

    def mcf(self, owner: str, row: str, own: float | None) -> Expr:
        """The methane conversion factor of the system at `owner` in the site document."""
        symbol = f"mcf[{owner}]"
        where = self._cite("mcf table")
        name = "Methane conversion factor"
        if own is not None:
            return self._terms.given(symbol, own, "fraction", where, name, f"site:{owner}.mcf")
        year = mcf_year(self._period)
        degrees = self._site.mean_temperature_c(year)
        source = "record:yearly" if year in self._site.yearly else "site:annual_temperature_c"
        value = self._site.rules.tables.mcf(row, degrees) or 0.0  # a site whose cell is in doubt does not load
        name += f" of {row} at {whole_degrees(degrees)} °C"
        return self._terms.given(symbol, value, "fraction", where, name, f"table:{where}", source)

    def with_mcf(self, shares: Mapping[str, Expr]) -> list[tuple[Expr, Expr]]:
        """Each system's share and its methane conversion factor."""
        systems = self._site.all_systems
        return [
            (share, self.mcf(f"systems.{name}", systems[name].kind, systems[name].mcf))
            for name, share in shares.items()
        ]

    def _animals(self, name: str, version: Version) -> Animals:
        vs = self._volatile_solids(name, version)
        b0 = self._b0(name)
        heads = self._heads[name]
        mean = self._means[name]
        project_heads = self._project_heads(name)
        key = name
        if (version.start, version.end) != (-NEVER, NEVER):
            # Equation 5.3 is linear in the head count, so each version counts for its share of a month's days.
            key = version.key if version.start > -NEVER else f"{name} before the change"
            heads = self._part(f"share_of_month[{key}", heads, version, self.days)
            mean = self._mean("mean_head", key, heads, self.days)
            project_heads = self._part(f"project_share_of_month[{key}", project_heads, version, self.project_days)
        project_mean = self._mean("project_mean_head", key, project_heads, self.project_days)
        baseline = self._greenfield(name) if self._site.greenfield else self._shares("baseline", name, version)
        return Animals(name, vs, b0, heads, mean, project_mean, baseline, self._shares("project", name, version))

    def _part(self, symbol: str, heads: Mapping[date, Expr], version: Version, days: Calendar) -> dict[date, Expr]:
        title = "Share of the month's days on which these values of the group apply"
        parts = {}
        for month, head in heads.items():
            value = days.share(month, version.start, version.end)
            where = self._cite("anaerobic")
            share = self._terms.given(f"{symbol}, {label(month)}]", value, "fraction", where, title, "record:herd")
            parts[month] = head * share
        return parts

    def _arrhenius(self, month: date) -> Expr:
        terms = self._terms
        equation = self._cite("anaerobic")
        symbol = f"f[{label(month)}]"
        name = "Van't Hoff-Arrhenius factor"
        record = self._site.monthly.get(month)
        if record is None or record.temperature_c is None:
            name += ", at its least for want of a temperature"
            return terms.given(symbol, CONSTANTS.least_f, "fraction", equation, name, f"protocol:{equation}")
        title = "Mean air temperature"
        celsius = terms.given(
            f"temperature[{label(month)}]", record.temperature_c, "°C", equation, title, "record:monthly"
        )
        f = _factor(celsius.value, celsius.formula, self._site.rules.caps_f_by_temperature)
        return terms.define(symbol, f, "fraction", equation, name)

    def _count(self, name: str, month: date) -> float | None:
        record = self._site.monthly.get(month)
        return record.head.get(name) if record else None

    def _head(self, name: str, month: date) -> Expr:
        count = self._count(name, month)
        title = "Head count, not yet recorded" if count is None else "Head count"
        symbol = f"head[{name}, {label(month)}]"
        return self._terms.given(symbol, count or 0, "head", self._cite("anaerobic"), title, "record:monthly")

    def _mean(self, symbol: str, key: str, heads: Mapping[date, Expr], days: Calendar) -> Expr:
        mean = ratio(total(heads[month] * count for month, count in days.months.items()), days.whole)
        equation = self._cite("pond" if symbol.startswith("project") else "non-anaerobic")
        return self._terms.define(f"{symbol}[{key}]", mean, "head", equation, "Mean head count, weighted by days")

    def _project_heads(self, name: str) -> Mapping[date, Expr]:
        heads = self._heads[name]
        unknown = [month for month in heads if self._count(name, month) is None]
        if not unknown:
            return heads
        most = max((record.head.get(name, 0) for record in self._site.monthly.values()), default=0)
        title = "Greatest head count on record, for months without one"
        stand_in = self._terms.given(f"most_head[{name}]", most, "head", self._cite("pond"), title, "record:monthly")
        return {**heads, **dict.fromkeys(unknown, stand_in)}

    def _looked_up(self, setting: str, name: str, version: Version, listed: float, unit: str, title: str) -> Expr:
        """A group's own value of a setting, or else the table's."""
        where = self._cite(f"{setting.removesuffix('_kg')} table")
        symbol = f"{setting}[{version.key}]"
        own = getattr(version.values, setting)
        if own is None:
            return self._terms.given(symbol, listed, unit, where, title, f"table:{where}")
        return self._terms.given(symbol, own, unit, where, title, f"site:herd.{name}.{setting}")

    def _volatile_solids(self, name: str, version: Version) -> Expr:
        tables = self._site.rules.tables
        category = self._site.category(name)
        year = self._period.first_day.year
        listed = tables.vs(category, self._site.state, year) or 0.0  # without one, the site has its own
        rate = self._looked_up("vs", name, version, listed, "kg/day per 1000 kg", "Volatile solids by live mass")
        mass = self._looked_up("mass_kg", name, version, tables.mass_kg(category, year), "kg", "Live mass")
        vs = equations.volatile_solids(rate, mass)
        title = "Volatile solids per animal"
        return self._terms.define(f"vs_per_head[{version.key}]", vs, "kg/day", self._cite("vs"), title)

    def _b0(self, name: str) -> Expr:
        unit = "m³ CH4/kg VS"
        title = "Maximum methane potential"
        if (assayed := assays.b0(self._site, self._period, name)) is not None:
            return self._terms.given(f"b0[{name}]", assayed, unit, self._cite("b0"), title, "record:b0-assay")
        listed = self._site.rules.tables.b0(self._site.category(name))
        return self._looked_up("b0", name, Version(name, self._site.herd[name], -NEVER, NEVER), listed, unit, title)

    def _shares(self, case: str, name: str, version: Version) -> dict[str, Expr]:
        """Each system's share of a group's volatile solids, after separators have moved theirs."""
        site = self._site
        equation = self._cite("anaerobic" if case == "baseline" else "other systems")
        title = "Share of the manure sent to the system"
        parts: dict[str, list[Expr]] = {}
        for system, value in getattr(version.values, case).items():
            symbol = f"{case}_share[{version.key}, {system}]"
            share = self._terms.given(symbol, value, "fraction", equation, title, f"site:herd.{name}.{case}")
            separator = site.digester.separator if system == DIGESTER else site.systems[system].separator
            if separator:
                removed = self._removed(system, separator)
                parts.setdefault(separator.to, []).append(share * removed)
                share *= 1 - removed
            parts.setdefault(system, []).append(share)
        return {system: total(shares) for system, shares in parts.items()}

    def _removed(self, system: str, separator: Separator) -> Expr:
        where = self._cite("separation table")
        value = SEPARATION.get(separator.kind or "", 0.0)
        source = f"table:{where}"
        if separator.removes is not None:
            value = separator.removes
            source = f"site:{system}.separator"
        return self._terms.given(f"separated[{system}]", value, "fraction", where, "Volatile solids separated", source)

    def _greenfield(self, name: str) -> dict[str, Expr]:
        where = self._cite("greenfield table")
        category = self._site.category
        cows = total(mean for other, mean in self._means.items() if category(other) in _MATURE_COWS)
        dairy = choose(above(cows, CONSTANTS.large_dairy_cows), GREENFIELD["large-dairy"], GREENFIELD["small-dairy"])
        share = GREENFIELD["swine"] if category(name).endswith("swine") else dairy
        symbol = f"baseline_share[{name}, {GREENFIELD_LAGOON}]"
        title = "Share that a new farm would send to a lagoon"
        lagoon = self._terms.define(symbol, share, "fraction", where, title, f"table:{where}")
        return {GREENFIELD_LAGOON: lagoon, GREENFIELD_SOLIDS: 1 - lagoon}
