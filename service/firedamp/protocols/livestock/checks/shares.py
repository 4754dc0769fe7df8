"""Where the manure goes: shares that do not add up, and systems that are not what the model takes them for."""

from collections.abc import Iterator, Mapping

from firedamp.protocols.findings import Fault, check
from firedamp.protocols.livestock.checks.support import Amend, FarmReview, herd_entries, setting
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.farm import DIGESTER, LAND, Effluent, System
from firedamp.protocols.livestock.parameters import CONSTANTS, THRESHOLDS
from firedamp.protocols.livestock.records import HerdChange

_UNACCOUNTED = " unaccounted"  # no document can have this name, as it starts with a space
_EXACT = 1e-6


@check(
    "shares-not-whole",
    "held",
    "shares",
    rule=f"A set of shares misses 1 by over {THRESHOLDS.share_rounding} on the side that earns. An excess in the "
    "baseline comes off its anaerobic systems. Manure or effluent without a place is taken to lie in an open lagoon "
    "or pond.",
    remedy="Make each group's `baseline` and `project`, and the effluent's shares, add up to 1.",
    of_document=True,
)
def shares_not_whole(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for entry in herd_entries(review):
        baseline = entry.given.baseline or {}
        if sum(baseline.values()) > 1 + THRESHOLDS.share_rounding:
            message = f"The baseline shares of {entry.name} add up to {sum(baseline.values()):g}, not 1."
            yield Fault(entry.group, message, amend=entry.amend(baseline=_trimmed(site, baseline)))
        project = entry.given.project
        if project is not None and (whole := sum(project.values())) < 1 - THRESHOLDS.share_rounding:
            message = f"The project shares of {entry.name} add up to {whole:g}, not 1."
            yield Fault(
                entry.group, message, amend=_to_lagoon(entry.amend(project={**project, _UNACCOUNTED: 1 - whole}))
            )
    whole = sum(effluent.share for effluent in site.effluent.values())
    if whole < 1 - THRESHOLDS.share_rounding:
        pond = {_UNACCOUNTED: Effluent(kind="slurry", share=1 - whole)}
        message = f"The effluent shares add up to {whole:g}, not 1."
        yield Fault("effluent", message, amend=lambda site: site.amended(effluent={**site.effluent, **pond}))


def _trimmed(site: LivestockSite, shares: Mapping[str, float]) -> dict[str, float]:
    """Shares that add up to 1, with the excess taken from the systems that earn most."""
    excess = sum(shares.values()) - 1
    trimmed = dict(shares)
    for name in sorted(shares, key=lambda name: -(site.systems[name].retention_days or 0)):
        cut = min(excess, shares[name])
        trimmed[name] -= cut
        excess -= cut
    return trimmed


def _to_lagoon(amend: Amend) -> Amend:
    lagoon = {_UNACCOUNTED: System(kind="anaerobic-lagoon")}
    return lambda site: amend(site.amended(systems={**site.systems, **lagoon}))


@check(
    "shares-err-low",
    "note",
    "shares",
    rule="A set of shares does not add up to 1, by a rounding error or on the side that costs credit.",
    remedy="Make the shares add up to 1.",
    of_document=True,
)
def shares_err_low(review: FarmReview) -> Iterator[Fault]:
    def is_off(whole: float, flattering: int) -> bool:
        return abs(whole - 1) > _EXACT and (whole - 1) * flattering <= THRESHOLDS.share_rounding

    for entry in herd_entries(review):
        for case, shares, flattering in (("baseline", entry.given.baseline, 1), ("project", entry.given.project, -1)):
            if shares and is_off(whole := sum(shares.values()), flattering):
                yield Fault(entry.group, f"The {case} shares of {entry.name} add up to {whole:g}, not 1.")
    if is_off(whole := sum(effluent.share for effluent in review.site.effluent.values()), -1):
        yield Fault("effluent", f"The effluent shares add up to {whole:g}, not 1.")


@check(
    "lagoon-too-shallow",
    "held",
    "lagoon",
    rule=f"An anaerobic system of the baseline is under {CONSTANTS.lagoon_depth_m} m deep, or under CAR exactly that. "
    "Its baseline is held.",
    remedy="Correct `depth_m`, or model the system as one that is not anaerobic.",
    of_document=True,
)
def lagoon_too_shallow(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    least = CONSTANTS.lagoon_depth_m
    for name, lagoon in _baseline_lagoons(site).items():
        if lagoon.depth_m is None or lagoon.depth_m > least:
            continue
        if lagoon.depth_m < least or not site.rules.least_depth_qualifies:
            needed = "at least" if site.rules.least_depth_qualifies else "over"
            amend = setting("systems", name, retention_days=None, mcf=0.0)
            yield Fault(name, f"{name} must be {needed} {least} m deep.", amend=amend)


@check(
    "retention-contradicted",
    "held",
    "factors",
    rule=f"A `pit-under-a-month` has `retention_days` over {CONSTANTS.short_retention_days}. Its carry-over is held.",
    remedy="Correct the system's `kind` or its `retention_days`.",
    of_document=True,
)
def retention_contradicted(review: FarmReview) -> Iterator[Fault]:
    for name, system in _baseline_lagoons(review.site).items():
        if system.kind == "pit-under-a-month" and system.carries_over:
            message = f"{name} is emptied within a month, yet has a retention of {system.retention_days:g} days."
            yield Fault(name, message, amend=setting("systems", name, retention_days=CONSTANTS.short_retention_days))


@check(
    "separation-implausible",
    "held",
    "separation table",
    rule=f"A separator `removes` under {THRESHOLDS.least_separated:.0%} of the volatile solids in the baseline, or "
    f"over {THRESHOLDS.most_separated:.0%} before the digester.",
    remedy="Correct `removes`, which is a fraction, or release the hold with the measurement.",
    of_document=True,
)
def separation_implausible(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name, system in _baseline_lagoons(site).items():
        separator = system.separator
        if separator and separator.removes is not None and 0 < separator.removes < THRESHOLDS.least_separated:
            # The likeliest slip is a fraction that was given a per cent sign too.
            cautious = separator.model_copy(update={"removes": min(separator.removes * 100, THRESHOLDS.most_separated)})
            message = f"The separator before {name} removes only {separator.removes:.2%} of the volatile solids."
            yield Fault(name, message, amend=setting("systems", name, separator=cautious))
    separator = site.digester.separator
    if separator and (separator.removes or 0) > THRESHOLDS.most_separated:
        cautious = separator.model_copy(update={"removes": None if separator.kind else 0.0})
        digester = site.digester.model_copy(update={"separator": cautious})
        message = f"The separator before the digester removes {separator.removes:.0%} of the volatile solids."
        yield Fault(DIGESTER, message, amend=lambda site: site.amended(digester=digester))


@check(
    "baseline-unproven",
    "note",
    "lagoon",
    rule="The baseline is a new farm's, which needs proof that Firedamp cannot check, or it has no anaerobic system.",
    remedy="Have the proof ready for the verifier, or give the baseline's lagoon its `retention_days`.",
    of_document=True,
)
def baseline_unproven(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    if site.greenfield:
        message = f"A greenfield baseline holds only if {site.rules.greenfield_proof}."
        yield Fault("greenfield", message, section=site.rules.section("greenfield"))
    elif not _baseline_lagoons(site):
        yield Fault("systems", "The baseline has no anaerobic system.")


@check(
    "effluent-not-counted",
    "note",
    "pond",
    rule="Under CARB, effluent goes to a system that is not a pond, for which the protocol has no term.",
    remedy="Declare the system as a pond if it holds liquid.",
    of_document=True,
)
def effluent_not_counted(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name, effluent in site.effluent.items():
        if not site.rules.models_effluent_monthly and effluent.kind != LAND and not site.mcf_row(effluent):
            yield Fault(name, f"The protocol counts effluent in ponds only, so {name} adds no emissions.")


def _baseline_lagoons(site: LivestockSite) -> dict[str, System]:
    sets = [group.baseline for group in site.herd.values()]
    sets += [change.baseline or {} for change in site.records_of(HerdChange)]
    used = {name for shares in sets for name, share in shares.items() if share}
    return {name: system for name, system in site.systems.items() if name in used and system.retention_days}


CHECKS = (
    shares_not_whole,
    shares_err_low,
    lagoon_too_shallow,
    retention_contradicted,
    separation_implausible,
    baseline_unproven,
    effluent_not_counted,
)
