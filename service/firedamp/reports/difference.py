"""How a closed period would come out today, and what has happened since that explains it.

Late readings, withdrawn imports and corrections are always listed if they lie in the period, and otherwise only if
readings have changed a figure. A new document, records and balances are listed if together they have changed a figure
or a warning. The software is listed if a figure differs even with the document and records that the revision had.

A period that was closed without findings held nothing, so it has changed only if a figure differs or today's checks
hold tonnes.
"""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from pydantic import BaseModel
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import protocols
from firedamp.quantify import grid
from firedamp.quantify.grid import Period
from firedamp.reports import compare
from firedamp.reports.formatting import counted, flatten, in_a_line
from firedamp.reports.models import Cause, Difference, TermChange
from firedamp.reports.software import software
from firedamp.rollup.evidence import StoredEvidence, open_evidence
from firedamp.site import SiteError
from firedamp.site.clock import DAY, local_date, to_instant
from firedamp.site.renames import present_tags
from firedamp.store import imports, inventory, periods, records, sites
from firedamp.store.periods import ClosedPeriod, Frozen, Revision
from firedamp.store.sites import StoredSite

_MOST_NAMED = 20


class Inventory(BaseModel):
    """What the database held in and around a period when it was frozen."""

    edges: list[int]
    readings: dict[str, list[int]]
    """Per tag, how many lay between each two edges."""
    corrections: dict[str, int]
    """Per tag, the id of the last."""


def take_inventory(source: StoredEvidence, period: Period, ranges: Sequence[tuple[int, int]]) -> Inventory:
    """By local day, over all that the statement read and as far beyond the period as a reading can reach into it."""
    reach = source.engine.reach
    ids = source.stored_site.channel_ids
    ends = [period.start - reach, period.end + reach, *(end for span in ranges for end in span)]
    edges = sorted({*grid.edges(period.zone, DAY, min(ends), max(ends)).tolist(), period.start, period.end})
    return Inventory(
        edges=edges,
        readings={tag: source.wait(inventory.counts(source.conn, channel, edges)) for tag, channel in ids.items()},
        corrections=source.wait(inventory.last_corrections(source.conn, ids)),
    )


async def difference(
    conn: AsyncConnection, stored: StoredSite, period: ClosedPeriod, revision: Revision, frozen: Frozen
) -> Difference:
    """A revision against the snapshot that `conn` holds."""
    evidence, pending = await open_evidence(conn, stored)
    if pending:  # the causes are found in the readings, and the figure must not lag behind them
        evidence, _ = await open_evidence(conn, stored, raw=True)
    then = None
    with suppress(SiteError):  # this software may refuse a document that an earlier one took
        if earlier := await sites.load(conn, stored.site.id, revision.site_revision):
            then, _ = await open_evidence(conn, earlier, raw=pending)
    return await asyncio.to_thread(_Comparison(evidence, then, period, revision, frozen).difference)


class _Comparison:
    """`then` has today's readings under the revision's document and records."""

    def __init__(
        self,
        evidence: StoredEvidence,
        then: StoredEvidence | None,
        period: ClosedPeriod,
        revision: Revision,
        frozen: Frozen,
    ) -> None:
        self._evidence = evidence
        self._period = period
        self._revision = revision
        self._then = then
        self._stated = frozen.statement
        self._inventory = Inventory.model_validate(frozen.inventory)
        self._conn = evidence.conn
        self._site = evidence.site

    def difference(self) -> Difference:
        period = self._period
        current = protocols.state(self._evidence, period.start, period.end).model_dump(mode="json")
        changed = compare.figures_differ(self._stated, current)
        stated = self._revision.reductions_tco2e
        today = current["reductions_tco2e"]
        of_site = list(self._site_causes())
        # Today's readings under the site as it was: the step between the two kinds of cause.
        between = current
        if of_site and changed and self._then:
            between = protocols.state(self._then, period.start, period.end).model_dump(mode="json")
        by_readings = changed and compare.figures_differ(self._stated, between)
        by_site = changed and (not self._then or compare.figures_differ(between, current))
        # Readings that the bundle lacks are worth knowing of even while they move no figure.
        causes = list(self._reading_causes(period.start, period.end, "in the period"))
        causes += self._withdrawn_imports(near_too=by_readings)
        if by_readings:
            causes += self._outer_causes(found=bool(causes) or not self._then)
        # Findings have reworded the warnings, so those of an earlier statement always differ.
        warned = not compare.predates_findings(self._stated) and current["warnings"] != self._stated["warnings"]
        if by_site or warned:
            causes += of_site
        return Difference(
            changed=changed,
            **{name: current[name] for name in compare.TOTALS},
            difference_tco2e=change(stated, today),
            held_difference_tco2e=change(self._revision.held_tco2e, current["held_tco2e"]),
            creditable_difference_tonnes=current["creditable_tonnes"] - self._revision.creditable_tonnes,
            from_readings_tco2e=change(stated, between["reductions_tco2e"]),
            from_site_tco2e=change(between["reductions_tco2e"], today),
            terms=list(_term_changes(self._stated, current)) if changed else [],
            causes=causes,
        )

    def _outer_causes(self, found: bool) -> list[Cause]:
        edges = self._inventory.edges
        period = self._period
        causes = list(self._reading_causes(edges[0], period.start, "before the period"))
        causes += self._reading_causes(period.end, edges[-1], "after the period")
        if self._revision.software != software():
            detail = f"The software was {self._revision.software} and is now {software()}."
            causes.append(Cause(kind="software", count=1, detail=detail))
        if not (causes or found):
            detail = "Readings far outside the period have arrived, such as the first after a long gap."
            causes.append(Cause(kind="late-readings", count=0, detail=detail))
        return causes

    def _reading_causes(self, start: int, end: int, where: str) -> Iterator[Cause]:
        wait = self._evidence.wait
        zone = self._site.zone
        known = self._inventory
        first, last = known.edges.index(start), known.edges.index(end)
        edges = known.edges[first : last + 1]
        for tag, channel in self._evidence.stored_site.channel_ids.items():
            was = next((name for name in (tag, *self._site.channels[tag].was) if name in known.readings), None)
            if was is None:
                continue  # a new channel shows as a change of the document
            pairs = zip(
                wait(inventory.counts(self._conn, channel, edges)), known.readings[was][first:last], strict=True
            )
            if late := {edge: now - then for edge, (now, then) in zip(edges, pairs, strict=False) if now > then}:
                count = sum(late.values())
                days = _days(local_date(min(late), zone), local_date(max(late), zone))
                detail = f"{counted(count, 'late reading')} of {tag} {where}, {days}."
                yield Cause(kind="late-readings", count=count, detail=detail)
            for new in wait(inventory.new_corrections(self._conn, channel, known.corrections[was], start, end)):
                days = _days(new.first.astimezone(zone).date(), new.last.astimezone(zone).date())
                if new.automatic:
                    detail = f"{counted(new.number, 'late reading')} of {tag} {where}, {days}, after a null or bad one."
                else:
                    detail = f"{counted(new.number, 'correction')} of {tag} {where}, {days} ({new.latest_reason})."
                yield Cause(kind="late-readings" if new.automatic else "corrections", count=new.number, detail=detail)

    def _withdrawn_imports(self, *, near_too: bool) -> Iterator[Cause]:
        start, end = self._period.start, self._period.end
        if near_too:
            start, end = self._inventory.edges[0], self._inventory.edges[-1]
        site_id = self._site.id
        for file in self._evidence.wait(imports.withdrawn_since(self._conn, site_id, self._revision.site_revision)):
            if file.first and file.last and to_instant(file.first) < end and to_instant(file.last) >= start:
                detail = f"Import {file.id}, {file.name}, was withdrawn ({file.withdrawn_by}: {file.withdrawn_reason})."
                yield Cause(kind="withdrawn-imports", count=1, detail=detail)

    def _site_causes(self) -> Iterator[Cause]:
        wait = self._evidence.wait
        now = self._evidence.stored_site
        revision = self._revision
        if now.version != revision.site_version:
            before = wait(sites.document(self._conn, self._site.id, revision.site_version)) or {}
            detail = f"The site document went from version {revision.site_version} to {now.version}"
            detail += f": {_changes(before, now.document, present_tags(self._site.channels))}."
            yield Cause(kind="site-version", count=now.version - revision.site_version, detail=detail)
        closed = wait(periods.of_site(self._conn, self._site.id))
        # The balances of this period and of later ones are dated after its start, so they cannot touch it.
        later = wait(periods.balance_records(self._conn, [p.id for p in closed if p.start >= self._period.start]))
        earlier = wait(periods.balance_records(self._conn, [p.id for p in closed if p.start < self._period.start]))
        then = wait(records.standing(self._conn, self._site.id, revision.site_revision))
        today = dict(zip(now.record_ids, now.records, strict=True))
        changes = [("added", n, today[n]) for n in today if n not in then and n not in later]
        changes += [("withdrawn", n, then[n]) for n in then if n not in today and n not in later]
        for verb, number, record in changes[:_MOST_NAMED]:
            origin = ", a balance of an earlier period," if number in earlier else ""
            detail = f"Record {number}{origin} was {verb}: {in_a_line(record)[:300]}."
            yield Cause(kind="balances" if number in earlier else "records", count=1, detail=detail)
        if more := len(changes[_MOST_NAMED:]):
            yield Cause(kind="records", count=more, detail=f"Also added or withdrawn: {counted(more, 'record')}.")


def change(before: float, after: float) -> float:
    """`after` less `before`, and exactly zero where only the order of summing sets them apart."""
    return 0.0 if compare.same(before, after) else after - before


def _days(first: object, last: object) -> str:
    return f"on {first}" if first == last else f"from {first} to {last}"


def _changes(before: dict[str, Any], after: dict[str, Any], new_tags: dict[str, str]) -> str:
    """A rename is told as one, since a list of all its keys would hide a change of unit or range among them."""
    channels = before.get("channels", {})
    renamed = {old: new for old, new in new_tags.items() if old in channels and new not in channels}
    before = before | {"channels": {renamed.get(tag, tag): channel for tag, channel in channels.items()}}
    first = {key: renamed.get(value, value) if isinstance(value, str) else value for key, value in flatten(before)}
    second = dict(flatten(after))
    told = tuple(f"channels.{new}.was" for new in renamed.values())
    keys = [key for key in first | second if first.get(key) != second.get(key) and not key.startswith(told)]
    parts = [f"{old} was renamed {new}" for old, new in renamed.items()]
    if keys:
        more = f" and {len(keys) - _MOST_NAMED:,} more" if len(keys) > _MOST_NAMED else ""
        parts.append(f"{', '.join(keys[:_MOST_NAMED])}{more} changed")
    return "; ".join(parts) or "it reads as it did"


def _term_changes(stated: dict[str, Any], current: dict[str, Any]) -> Iterator[TermChange]:
    before, after = compare.terms_of(stated), compare.terms_of(current)
    for symbol, term in (before | after).items():
        closed, now = (terms[symbol]["value"] if symbol in terms else None for terms in (before, after))
        if not compare.same(closed, now):
            yield TermChange(symbol=symbol, name=term["name"], unit=term["unit"], closed=closed, current=now)
