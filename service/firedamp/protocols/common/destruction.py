"""The roll-up, figures, gaps and losses of a protocol under which metered methane goes to devices that destroy it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

from firedamp.protocols.common.eligibility import counted
from firedamp.protocols.common.explain import name_gaps
from firedamp.protocols.common.site import MethaneSite
from firedamp.protocols.figures import Figure, Role, condition_figures, time_figures
from firedamp.protocols.findings import Use
from firedamp.protocols.losses import list_losses
from firedamp.protocols.statement import Explanation, Result, split_by_year
from firedamp.quantify import streams
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import Tier, fill_gaps
from firedamp.quantify.streams import SCF, Columns
from firedamp.quantify.tracing import trace_gaps
from firedamp.site import Site, Stream

_ROLES = {"flow": "gas-flow", "methane": "methane", "temperature": "gas-temperature", "pressure": "gas-pressure"}
_SIGNAL_ROLES = {"status": "status", "temperature": "flame"}


def uses(site: Site, counted_streams: Mapping[str, Stream], roles: Mapping[str, str] | None = None) -> dict[str, Use]:
    """Each channel of the streams. `roles` gives other roles than those of mine gas, by what the channel gives."""
    roles = _ROLES | dict(roles or {})
    role_of: dict[str, str] = {}
    served: dict[str, dict[str, None]] = defaultdict(dict)
    for name, stream in counted_streams.items():
        for device in stream.to:
            if tag := site.devices[device].operating:
                role_of.setdefault(tag, _SIGNAL_ROLES.get(site.channels[tag].measures, "output"))
                served[tag][name] = None
        for gives, tag in streams.inputs(site, stream).items():
            role_of[tag] = roles[gives]
            served[tag][name] = None
    return {tag: Use(role, tuple(served[tag])) for tag, role in role_of.items()}


def _signals(site: Site) -> list[str]:
    """The channels that show operation and nothing else."""
    return [tag for tag, use in uses(site, site.streams).items() if use.role not in _ROLES.values()]


def _takes_upper_limit(site: Site) -> list[str]:
    """Colder gas is denser, so a low temperature would flatter."""
    return [tag for tag, use in uses(site, site.streams).items() if use.role == "gas-temperature"]


def roll_up(site: MethaneSite, frame: Frame, tiers: Sequence[Tier]) -> None:
    signals = _signals(site)
    upper = _takes_upper_limit(site)
    filled = {}
    for tag, use in uses(site, site.streams).items():
        if tag in signals:
            fill_gaps(frame, tag, frame.slots(tag))
            continue
        usable = partial(streams.any_operating, frame, [site.streams[name] for name in use.streams], tag)
        limits = fill_gaps(frame, tag, frame.slots(tag), tiers, usable)
        filled[tag] = limits.high if tag in upper else limits.low
    for name, stream in site.streams.items():
        metered = streams.meter(frame, stream, SCF, site.begins, filled)
        state = streams.operation(frame, stream, metered.slots)
        credited = streams.credit(frame, name, metered, state)
        efficiency = streams.lowest_efficiency(site, state, metered.slots, site.default_efficiency)
        streams.add_sums(frame, Columns(name), metered, state, credited, metered.ch4 * (1 - efficiency))


def figures(site: Site, columns: Columns, unit: str = "scf") -> list[Figure]:
    """The figures of the columns that `streams.add_sums` writes."""
    name = columns.stream
    stream = site.streams[columns.stream]

    def summed(quantity: str, label: str, role: Role, in_statement: bool = False) -> Figure:
        return Figure(name, quantity, label, unit, role, columns.of(quantity), in_statement=in_statement)

    gas = columns.of(columns.gas)
    ch4 = columns.of(columns.ch4)
    found = [
        summed(columns.gas, "Credited gas", "volume", in_statement=True),
        summed(columns.ch4, "Credited methane", "gas", in_statement=True),
        Figure(name, "methane_percent", "Flow-weighted methane", "%", "concentration", ch4, gas, 100.0),
        Figure(name, "credited_hours", "Credited time", "h", "time", columns.of("credited_hours")),
    ]
    for part in ("substituted", "excluded"):
        found.append(summed(f"{part}_{columns.gas}", f"Gas {part}", "other"))
        found.append(summed(f"{part}_{columns.ch4}", f"Methane {part}", "other"))
    found.append(summed(columns.unburnt, "Unburnt methane", "other"))
    return [*found, *condition_figures(site, name, stream.temperature, stream.pressure), *time_figures(name)]


def explain(site: MethaneSite, evidence: Evidence, result: Result, tiers: Sequence[Tier]) -> Explanation:
    """Lost methane is priced at what the period's credited methane earned in the baseline."""
    ledger = result.terms.daily
    period = counted(site, result.period)
    traced = trace_gaps(evidence, ledger, result.period, uses(site, site.streams), tiers) if period.days else []
    traced = [gap for gap in traced if gap.end > period.start]
    methane = {name: ledger.total(f"{name}:ch4_scf") for name in site.streams}
    worth = result.baseline.value / sum(methane.values()) if sum(methane.values()) else 0.0
    rates = {}
    for name in site.streams:
        hours = ledger.total(f"{name}:credited_hours")
        rates[name] = methane[name] / hours if hours else None
    return Explanation(
        gaps=name_gaps(ledger, period, traced, _signals(site), _takes_upper_limit(site), bool(tiers)),
        losses=list_losses(evidence, ledger, period, traced, lambda _: worth, rates, bool(tiers)),
        vintages=split_by_year(result, (f"{name}:ch4_scf" for name in site.streams)),
    )
