"""The inputs of the manure model as terms: head counts, volatile solids, shares, B0, f and MCF."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from firedamp.protocols.livestock import assays
from firedamp.protocols.livestock.farm import DIGESTER, Group, Separator
from firedamp.protocols.livestock.records import HerdChange, Yearly
from firedamp.protocols.livestock.site import GREENFIELD_LAGOON, GREENFIELD_SOLIDS, LivestockSite
from firedamp.protocols.livestock.tables import GREENFIELD, SEPARATION, whole_degrees
from firedamp.protocols.terms import Expr, Terms, above, choose, exp, minimum, ratio, total
from firedamp.quantify.grid import Period

LEAST_F, GREATEST_F = 0.104, 0.95
_MATURE_COWS = ("dairy cows", "non-milking cows")


def label(month: date) -> str:
    return f"{month.year}-{month.month:02}"


@dataclass(frozen=True)
class Calendar:
    """Days by month, and in all."""

    months: Mapping[date, Expr]
    whole: Expr


@dataclass(frozen=True)
class Animals:
    vs: Expr
    b0: Expr
    head: Mapping[date, Expr]
    mean_head: Expr
    project_mean_head: Expr
    baseline: Mapping[str, Expr]
    project: Mapping[str, Expr]


def group_in(site: LivestockSite, name: str, period: Period) -> Group:
    """A group with the changes that apply to a period."""
    group = site.herd[name]
    for change in sorted(site.records_of(HerdChange), key=lambda change: change.start):
        if change.group == name and change.start <= period.first_day:
            values = {key: getattr(change, key) for key in ("mass_kg", "vs", "baseline", "project")}
            group = group.model_copy(update={key: value for key, value in values.items() if value is not None})
    return group


def lacking(site: LivestockSite, month: date) -> list[str]:
    """What a month's record has yet to give."""
    record = site.monthly.get(month)
    if record is None:
        return ["the head counts", "the mean temperature"]
    heads = [f"the head count of {name}" for name in site.herd if name not in record.head]
    return heads + ["the mean temperature"] * (record.temperature_c is None)


class Herd:
    """One period's herd. Where a monthly record lacks a value, each term takes the one that lowers the reductions."""

    def __init__(self, terms: Terms, site: LivestockSite, period: Period, days: Calendar, project_days: Calendar):
        self._terms, self._site, self._period, self._cite = terms, site, period, site.rules.cite
        self.days, self.project_days = days, project_days
        self.f = {month: self._arrhenius(month) for month in days.months}
        heads = {name: {month: self._head(name, month) for month in days.months} for name in site.herd}
        means = {name: self._mean("mean_head", name, heads[name], days) for name in site.herd}
        self.groups: dict[str, Animals] = {}
        for name in site.herd:
            group = group_in(site, name, period)
            self.groups[name] = Animals(
                vs=self._volatile_solids(name, group),
                b0=self._b0(name, group),
                head=heads[name],
                mean_head=means[name],
                project_mean_head=self._project_mean(name, heads[name]),
                baseline=self._greenfield(name, means) if site.greenfield else self._shares("baseline", name, group),
                project=self._shares("project", name, group),
            )

    def has_temperature(self, month: date) -> bool:
        return f"temperature[{label(month)}]" in self._terms

    def mcf(self, owner: str, row: str, own: float | None) -> Expr:
        """The methane conversion factor of the system at `owner` in the site document."""
        symbol, where, name = f"mcf[{owner}]", self._cite("mcf table"), "Methane conversion factor"
        if own is not None:
            return self._terms.given(symbol, own, "fraction", where, name, f"site:{owner}.mcf")
        years = {record.year: record.temperature_c for record in self._site.records_of(Yearly)}
        parts = self._period.years()
        year = max(parts, key=lambda year: parts[year].days, default=None)
        degrees = years.get(year or 0, self._site.annual_temperature_c)
        source = "record:yearly" if year in years else "site:annual_temperature_c"
        value = self._site.rules.tables.mcf(row, degrees) or 0.0  # a site whose cell is in doubt does not load
        name += f" of {row} at {whole_degrees(degrees)} °C"
        return self._terms.given(symbol, value, "fraction", where, name, f"table:{where}", source)

    def _arrhenius(self, month: date) -> Expr:
        terms, equation, record = self._terms, self._cite("anaerobic"), self._site.monthly.get(month)
        symbol, name = f"f[{label(month)}]", "Van't Hoff-Arrhenius factor"
        if record is None or record.temperature_c is None:
            name += ", at its least for want of a temperature"
            return terms.given(symbol, LEAST_F, "fraction", equation, name, f"protocol:{equation}")
        celsius = terms.given(
            f"temperature[{label(month)}]",
            record.temperature_c,
            "°C",
            equation,
            "Mean air temperature",
            "record:monthly",
        )
        kelvin = celsius + 273
        f = exp(15175 * (kelvin - 303.16) / (1.987 * (303.16 * kelvin)))
        f = (
            choose(above(celsius, 29.5), GREATEST_F, f)
            if self._site.rules.caps_f_by_temperature
            else minimum(f, GREATEST_F)
        )
        return terms.define(symbol, choose(above(5, celsius), LEAST_F, f), "fraction", equation, name)

    def _count(self, name: str, month: date) -> float | None:
        record = self._site.monthly.get(month)
        return record.head.get(name) if record else None

    def _head(self, name: str, month: date) -> Expr:
        count = self._count(name, month)
        title = "Head count, not yet recorded" if count is None else "Head count"
        symbol = f"head[{name}, {label(month)}]"
        return self._terms.given(symbol, count or 0, "head", self._cite("anaerobic"), title, "record:monthly")

    def _mean(self, symbol: str, name: str, heads: Mapping[date, Expr], days: Calendar) -> Expr:
        mean = ratio(total(heads[month] * count for month, count in days.months.items()), days.whole)
        equation = self._cite("pond" if symbol.startswith("project") else "non-anaerobic")
        return self._terms.define(f"{symbol}[{name}]", mean, "head", equation, "Mean head count, weighted by days")

    def _project_mean(self, name: str, heads: Mapping[date, Expr]) -> Expr:
        if unknown := [month for month in heads if self._count(name, month) is None]:
            most = max((record.head.get(name, 0) for record in self._site.monthly.values()), default=0)
            title = "Greatest head count on record, for months without one"
            stand_in = self._terms.given(
                f"most_head[{name}]", most, "head", self._cite("pond"), title, "record:monthly"
            )
            heads = {**heads, **dict.fromkeys(unknown, stand_in)}
        return self._mean("project_mean_head", name, heads, self.project_days)

    def _looked_up(self, key: str, name: str, own: float | None, listed: float | None, unit: str, title: str) -> Expr:
        where = self._cite(f"{key.removesuffix('_kg')} table")
        value, source = (listed or 0.0, f"table:{where}") if own is None else (own, f"site:herd.{name}.{key}")
        return self._terms.given(f"{key}[{name}]", value, unit, where, title, source)

    def _volatile_solids(self, name: str, group: Group) -> Expr:
        tables, category, year = self._site.rules.tables, self._site.category(name), self._period.first_day.year
        listed = tables.vs(category, self._site.state, year)
        rate = self._looked_up("vs", name, group.vs, listed, "kg/day per 1000 kg", "Volatile solids by live mass")
        mass = self._looked_up("mass_kg", name, group.mass_kg, tables.mass_kg(category, year), "kg", "Live mass")
        title = "Volatile solids per animal"
        return self._terms.define(f"vs_per_head[{name}]", rate * mass / 1000, "kg/day", self._cite("vs"), title)

    def _b0(self, name: str, group: Group) -> Expr:
        unit, title = "m³ CH4/kg VS", "Maximum methane potential"
        if (assayed := assays.b0(self._site, self._period, name)) is not None:
            return self._terms.given(f"b0[{name}]", assayed, unit, self._cite("b0"), title, "record:b0-assay")
        listed = self._site.rules.tables.categories[self._site.category(name)]["b0"]
        return self._looked_up("b0", name, group.b0, listed, unit, title)

    def _shares(self, case: str, name: str, group: Group) -> dict[str, Expr]:
        """Each system's share of a group's volatile solids, after separators have moved theirs."""
        terms, site = self._terms, self._site
        equation = self._cite("anaerobic" if case == "baseline" else "other systems")
        parts: dict[str, list[Expr]] = {}
        for system, value in (group.baseline if case == "baseline" else group.project).items():
            symbol, source = f"{case}_share[{name}, {system}]", f"site:herd.{name}.{case}"
            share = terms.given(symbol, value, "fraction", equation, "Share of the manure sent to the system", source)
            if separator := (site.digester if system == DIGESTER else site.systems[system]).separator:
                removed = self._removed(system, separator)
                parts.setdefault(separator.to, []).append(share * removed)
                share *= 1 - removed
            parts.setdefault(system, []).append(share)
        return {system: total(shares) for system, shares in parts.items()}

    def _removed(self, system: str, separator: Separator) -> Expr:
        where = self._cite("separation table")
        value, source = SEPARATION.get(separator.kind or "", 0.0), f"table:{where}"
        if separator.removes is not None:
            value, source = separator.removes, f"site:{system}.separator"
        return self._terms.given(f"separated[{system}]", value, "fraction", where, "Volatile solids separated", source)

    def _greenfield(self, name: str, means: Mapping[str, Expr]) -> dict[str, Expr]:
        where, category = self._cite("greenfield table"), self._site.category
        cows = total(mean for other, mean in means.items() if category(other) in _MATURE_COWS)
        dairy = choose(above(cows, 200), GREENFIELD["large-dairy"], GREENFIELD["small-dairy"])
        share = GREENFIELD["swine"] if category(name).endswith("swine") else dairy
        symbol, title = f"baseline_share[{name}, {GREENFIELD_LAGOON}]", "Share that a new farm would send to a lagoon"
        lagoon = self._terms.define(symbol, share, "fraction", where, title, f"table:{where}")
        return {GREENFIELD_LAGOON: lagoon, GREENFIELD_SOLIDS: 1 - lagoon}
