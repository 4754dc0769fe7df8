"""What CARB's Appendix C and ACR's Appendix D leave to the verifier."""

from collections import defaultdict
from collections.abc import Iterator

from firedamp.protocols.common.explain import substituted_time
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.result import MineResult
from firedamp.quantify.gaps import TIERS
from firedamp.quantify.ranges import Range, merge, overlaps
from firedamp.quantify.tracing import TracedGap, trace_gaps
from firedamp.site.clock import HOUR

MineReview = Review[MineSite, MineResult]


def _gaps(review: MineReview) -> list[TracedGap]:
    """The gaps of the channels that may be substituted."""
    return review.remembered("gaps", lambda: _traced(review))


def _traced(review: MineReview) -> list[TracedGap]:
    result = review.result
    tags = [tag for tag, role in review.site.roles.items() if role not in ("signal", "cooling")]
    gaps = trace_gaps(review.evidence, result.terms.daily, result.period, tags, TIERS)
    return [gap for gap in gaps if gap.end > result.sheet.period.start and result.sheet.period.days]


@check(
    "gap-open",
    "note",
    "substitution",
    rule="A gap began over an hour ago and has no reading after it yet, so it has no substitute.",
    remedy="Restore the channel.",
)
def gap_open(review: MineReview) -> Iterator[Fault]:
    for gap in _gaps(review):
        if gap.state == "open" and gap.start < review.evidence.now - HOUR:
            message = f"A gap is still open in {gap.tag}; nothing is substituted until it closes."
            yield Fault(gap.tag, message, gap.start)


@check(
    "gaps-filled",
    "note",
    "substitution",
    rule="Gaps were filled. The protocols allow that only for gaps that are occasional and unforeseen.",
    remedy="Keep a record of what caused each gap.",
)
def gaps_filled(review: MineReview) -> Iterator[Fault]:
    used = substituted_time(review.result.terms.daily)
    filled: dict[str, list[TracedGap]] = defaultdict(list)
    for gap in _gaps(review):
        if overlaps(used[gap.tag], gap.start, gap.end):
            filled[gap.tag].append(gap)
    for tag, gaps in filled.items():
        count = f"{len(gaps)} gaps in {tag} were" if len(gaps) > 1 else f"One gap in {tag} was"
        yield Fault(tag, f"{count} filled, which is allowed only if gaps are occasional and unforeseen.")


@check(
    "gap-partly-corroborated",
    "note",
    "substitution",
    rule="Only some slots of a filled gap are corroborated. The others earn nothing already.",
    remedy="Ask the verifier whether the rest of the gap may stand. If not, exclude it.",
)
def gap_partly_corroborated(review: MineReview) -> Iterator[Fault]:
    daily = review.result.terms.daily
    used = substituted_time(daily)
    lost: dict[str, list[Range]] = {}
    losses = daily.spans("loss")
    for tag in list(used):
        streams = review.uses[tag].streams
        lost[tag] = merge((span.start, span.end) for span in losses if span.owner in streams)
    for gap in _gaps(review):
        if overlaps(used[gap.tag], gap.start, gap.end) and overlaps(lost[gap.tag], gap.start, gap.end):
            message = (
                f"Only the corroborated slots of the gap in {gap.tag} from {review.when(gap.start)} are credited, "
                "and a verifier may void it whole."
            )
            yield Fault(gap.tag, message, gap.start, gap.end)


CHECKS = (gap_open, gaps_filled, gap_partly_corroborated)
