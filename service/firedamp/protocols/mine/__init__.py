"""Mine methane under CARB and ACR. parameters.toml has their differences, and equations.py leads to the rest."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import fill

from firedamp.protocols.base import GasDestruction
from firedamp.protocols.common import destruction, starter
from firedamp.protocols.common.site import Bar
from firedamp.protocols.common.worksheet import Worksheet
from firedamp.protocols.figures import Figure
from firedamp.protocols.findings import Forfeit, Use
from firedamp.protocols.mine import eligibility, explanation, parameters, result, rollup, validation
from firedamp.protocols.mine.checks import CHECKS
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.parameters import ACTIVITIES, AWAIT_MINING, COMBINED, COMBINED_PARTS, EFFICIENCIES
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.statement import Explanation
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, Tier
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range
from firedamp.site import Problem

_STARTER_SOURCES = {"surface": "pre-mining-surface-well", "abandoned": "new-surface-well"}


class _JudgedSite(MineSite):
    def problems(self) -> Iterator[Problem]:
        sound = True
        for problem in super().problems():  # one by one, since only the first are wanted
            sound = False
            yield problem
        yield from validation.problems(self, sound)

    def bars(self) -> Iterator[Bar]:
        return eligibility.bars(self)


class CarbSite(_JudgedSite):
    rules = parameters.CARB
    shared = rules.shared


class AcrSite(_JudgedSite):
    rules = parameters.ACR
    shared = rules.shared


class MineMethane(GasDestruction[MineSite, MineResult]):
    activities = (*ACTIVITIES, COMBINED)
    checks = (*GasDestruction.checks, *eligibility.CHECKS, *CHECKS)

    def __init__(self, site_model: type[MineSite]) -> None:
        self.site_model = site_model
        self.id = site_model.rules.id
        self.title = site_model.rules.title
        self.sections = site_model.rules.sections

    def section(self, site: MineSite, topic: str) -> str:
        """Each activity has its own section on monitoring."""
        return site.section(topic) if topic == "monitoring" else self.sections[topic]

    def roll_up(self, site: MineSite, frame: Frame) -> None:
        rollup.roll_up(site, frame)

    def forfeit(self, site: MineSite, rows: Ledger, forfeit: Forfeit) -> None:
        rollup.forfeit(site, rows, forfeit)

    def equations(self, sheet: Worksheet[MineSite]) -> MineResult:
        return result.under(sheet.site, sheet.evidence, sheet.asked, sheet.scenario)

    def calculate(self, site: MineSite, evidence: Evidence, period: Period) -> MineResult:
        return result.calculate(site, evidence, period)

    def explain(self, site: MineSite, evidence: Evidence, result: MineResult) -> Explanation:
        return explanation.explain(result)

    def relies_on(self, site: MineSite, result: MineResult) -> list[Range]:
        """The time of the gas that is held over. Doubt about an allowance's past cannot show that more is left."""
        start = result.sheet.period.start
        openings = result.sheet.openings
        return [(openings[name][0], start) for name in openings if name in site.lines and openings[name][0] < start]

    def uses(self, site: MineSite) -> Mapping[str, Use]:
        uses = destruction.uses(site, {name: line.stream for name, line in site.lines.items()})

        def add(tag: str | None, role: str, stream: str) -> None:
            if tag:
                served = uses[tag].streams if tag in uses else ()
                uses[tag] = Use(role, tuple(dict.fromkeys([*served, stream])))

        for line in site.lines_by_source.get("VA", []):
            add(line.stream.flow, "air-flow", line.name)
            add(line.stream.methane, "air-methane", line.name)
            add(line.stream.exhaust, "exhaust", line.name)
            add(line.stream.cooling_air.flow if line.stream.cooling_air else None, "cooling-air", line.name)
        return uses

    def watched(self, site: MineSite) -> dict[str, Sequence[Tier]]:
        return {tag: () if role == "signal" else TIERS for tag, role in site.roles.items() if role != "cooling"}

    def figures(self, site: MineSite) -> list[Figure]:
        found = []
        for name, line in site.lines.items():
            for figure in destruction.figures(site, line.columns, line.unit):
                if figure.key != line.unburnt or line.source != "SUPP":
                    found.append(figure)
                if figure.key == line.unburnt and line.source == "VA":
                    key = f"cooling_air_{line.unit}"
                    found.append(Figure(name, key, "Cooling air", line.unit, "other", line.column(key)))
        return found

    def starter(self, activity: str | None, site_id: str) -> str:
        rules = self.site_model.rules
        activity = activity or "drainage"
        last = COMBINED_PARTS[-1] if activity == COMBINED else activity
        gas = last != "ventilation-air"
        parts = {
            "active-mine": activity != "abandoned",
            "abandoned-mine": activity == "abandoned",
            "own-curve": activity == "abandoned" and not rules.ten_year_cap,
            "allowance": activity == "abandoned" and rules.ten_year_cap,
            "air": activity in ("ventilation-air", COMBINED),
            "gas": gas,
            "history": gas and last in rules.baseline_activities,
            "wells": last in AWAIT_MINING,
        }
        return starter.render(
            __package__,
            [part for part, wanted in parts.items() if wanted],
            title=self.title,
            id=site_id,
            protocol=self.id,
            activity=activity,
            well="wells" if activity == "surface" else "surface-well",
            meter="FT-101" if gas else "FT-401",
            meter_range=3000 if gas else 200_000,
            source=_STARTER_SOURCES.get(activity, "post-mining-gob-well"),
            sources=_comment(f"Sources: {', '.join(rules.sources[last])}."),
            kinds=_comment(f"Kinds: {', '.join(EFFICIENCIES)}."),
        )


def _comment(text: str) -> str:
    return fill(text, 118, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


CARB = MineMethane(CarbSite)
ACR = MineMethane(AcrSite)
