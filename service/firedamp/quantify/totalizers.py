"""From a running count to what passed in each slot.

A *step* leads from one valid count to the next. Most are ordinary: they go on at about the pace of the step before.
Any other step that moves the count is judged against what the meter does in the day before and the day after.

Steps are compared with the meter's highest pace in the day before and the day after (four slots, for a slower channel).
A jump is a sudden step of over three times that pace, or ten times for a meter that hardly ran. A step from exactly 0
is a jump from 1.5 times. Two or three steps can make up for a standstill together if each is a jump. A step makes up
for a standstill if it is over 1.5 times that pace, and if, once spread, it is at least 40 % of the pace next to it. A
count that strays or stands still for more than eight days is not mended: that time has no flow, and the step after it
is a jump.

A ramp of up to an hour and three slots is left out if each of its steps is over 100 times that pace, or three times
just after a fall.
"""

from typing import Literal, NamedTuple

import numpy as np

from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.quantify.screening import most_per_hour
from firedamp.quantify.timing import LOOK_AROUND
from firedamp.site import Channel
from firedamp.site.clock import DAY, HOUR

LONGEST_FAULT = 8 * DAY
"""How long a count may stray or freeze and still be mended: more than any protocol's table fills."""
RECENT = HOUR
"""A coarse count moves in few slots. A step is ordinary if two steps like it lie within this time before it."""
JUMP = 3.0
"""A step of more than this many times the meter's highest pace is no gas. Blowers and plants have no such reserve."""

_JUMP_ON_THIN_EVIDENCE = 10.0  # a meter that seldom runs has not shown its highest pace
_FEWEST_STEPS = 4
_ALIKE = 1.5  # halfway between one slot's gas and that of two, which is the least that a frozen count makes up
_LEAST_CAUGHT_UP = 0.4  # a step that makes up less than this share of a standstill does not explain it
_NEAREST = 3
_LONGEST_CATCH_UP = 3  # steps. A burst may last `RECENT` longer; the margin that every frame loads must cover it
_STEEP = 100.0  # a burst of real gas may be many times a pilot's flow, so it takes this much to refuse one
_RECOVERY = 8  # steps after a fall, in which a count may be on its way back

Verdict = Literal["as-read", "reset", "jump", "stray", "catch-up"]


class Judgement(NamedTuple):
    """What became of a step that is not ordinary."""

    verdict: Verdict
    altered: Range
    """The time that the verdict covers. It ends with the step, or with the burst that the step begins."""
    evidence: Range
    """The time whose counts it rests on."""


class Increases(NamedTuple):
    """One value per slot, in the channel's unit."""

    values: Floats
    counted: Floats
    """The slot's share of what was counted between the valid counts around it. NaN if a reset or jump hides that."""
    excessive: Floats
    """The increases that are over `max_step`, or more than any meter can count. NaN elsewhere."""
    refused: Mask
    """Where counts were not believed."""
    frozen: Mask
    """Where the count stood still and later made up for it."""
    judgements: list[Judgement]
    moves: Instants
    """Two rows: the start and the end of each step that moved the count."""

    def evidence_for(self, span: Range, channel: Channel) -> Range:
        """The time whose counts must be known for the slots of `span` to be right."""
        start, end = span
        # A count that stands still at the end may yet catch up or come back.
        following = int(self.moves[0].searchsorted(end))
        known = following < self.moves.shape[1]
        last = min(int(self.moves[1, following]), end + LONGEST_FAULT) if known else end + LONGEST_FAULT
        window = comparison_window(channel)
        around = 2 * channel.slowest * 25 // 24 + LOOK_AROUND  # what makes a count valid, and a step ordinary
        ranges = [(start, last + around)]
        for judgement in self.judgements:
            first, after = judgement.evidence
            if first + window < end and judgement.altered[1] > start:
                ranges.append((first - RECENT - 2 * around, after + around))
        return min(first for first, _ in ranges), max(after for _, after in ranges)


def comparison_window(channel: Channel) -> int:
    return max(DAY, _FEWEST_STEPS * channel.slowest)


def reach(channel: Channel) -> int:
    """How far from a slot the counts that decide it can lie, margins apart; zero if the channel is no totalizer."""
    return LONGEST_FAULT + comparison_window(channel) if channel.totalizer else 0


def increases(channel: Channel, edges: Instants, opening: Floats) -> Increases:
    """A totalizer's increase from each slot's first count, `opening`, to the next slot's."""
    counts = np.append(opening, np.nan)
    strays = _lone_strays(counts)
    counts[strays] = np.nan
    steps = _Steps(channel, edges, counts)
    judgements = [steps.judge(number) for number in steps.unusual.tolist()]

    # Slots before the first count and after the last take the entry that is appended.
    step = steps.at.searchsorted(np.arange(len(opening)), "right") - 1
    hours = np.diff(edges) / HOUR
    counted = np.append(steps.believed, np.nan)[step] * (hours / np.append(steps.hours, 1.0)[step])
    most = most_per_hour(channel) * hours
    if channel.max_step:
        most = np.minimum(most, channel.max_step * np.maximum(hours * HOUR / channel.first_cadence, 1))
    read = np.append(steps.adjacent, False)[step]
    excessive = np.where(read & (counted > most), counted, np.nan)
    counted[counted > most] = np.nan
    strayed = np.append(steps.strayed, False)[step]
    return Increases(
        values=np.where(read & ~strayed, counted, np.nan),
        counted=counted,
        excessive=excessive,
        refused=(read & (strayed | np.isnan(counted))) | strays[:-1] | strays[1:],
        frozen=np.append(steps.frozen, False)[step],
        judgements=judgements,
        moves=np.array([steps.start[steps.moving], steps.end[steps.moving]]),
    )


def _rises(channel: Channel, change: Floats) -> Floats:
    """A fall is a rollover if the channel has one and the increase that it implies is believable. Others stay falls."""
    if not channel.rollover:
        return change
    rises = np.where(change < 0, change + channel.rollover, change)
    return np.where(rises > channel.rollover / 2, -1.0, rises)


def _lone_strays(counts: Floats) -> Mask:
    """The counts that leave the line for one reading and come back."""
    fell = np.diff(counts) < 0
    strays = np.zeros(len(counts), bool)
    strays[1:-1] = (fell[:-1] | fell[1:]) & (counts[2:] >= counts[:-2])
    return strays


class _Steps:
    """The steps of one totalizer. Each verdict rests on the counts alone, never on another verdict."""

    def __init__(self, channel: Channel, edges: Instants, counts: Floats) -> None:
        self._channel = channel
        self.at = np.flatnonzero(~np.isnan(counts))
        self.start = edges[self.at[:-1]]
        self.end = edges[self.at[1:]]
        self.hours = (self.end - self.start) / HOUR
        self.adjacent = np.diff(self.at) == 1
        self._before = counts[self.at[:-1]]
        self._after = counts[self.at[1:]]
        self._rise = _rises(channel, self._after - self._before)
        self._pace = self._rise / self.hours
        self.moving = np.flatnonzero(self._rise != 0)
        self._ordinary = self._find_ordinary()

        bridged = self.end - self.start <= LONGEST_FAULT
        self.unusual = np.flatnonzero((self._rise != 0) & ~self._ordinary & bridged)
        self.believed = np.where((self._rise >= 0) & bridged, self._rise, np.nan)
        self.strayed = np.zeros(len(self.start), bool)
        self.frozen = np.zeros(len(self.start), bool)

    def _find_ordinary(self) -> Mask:
        ordinary = np.zeros(len(self.start), bool)
        ordinary[1:] = self.adjacent[:-1] & (self._pace[1:] <= JUMP * self._pace[:-1])
        pace = self._pace[self.moving]
        start = self.start[self.moving]
        recurring = (start[2:] - start[:-2] <= RECENT) & (pace[2:] <= _ALIKE * np.minimum(pace[1:-1], pace[:-2]))
        ordinary[self.moving[2:]] |= recurring
        ordinary &= self.adjacent & (self._pace > 0)
        return ordinary

    def judge(self, step: int) -> Judgement:
        """Decide what a step that is not ordinary means, and mend `believed` to match."""
        last = self._end_of_burst(step)
        start, end = int(self.start[step]), int(self.end[last])
        window = comparison_window(self._channel)
        previous = self._previous_move(step)
        compared = int(self.start[step if previous is None else previous]) - window, end + window
        evidence = (end - LONGEST_FAULT - window, end + window) if previous is None else compared
        highest, jump = self._highest_pace(compared, step)
        usual = None if last == step else self._highest_pace(compared, step, last)[0]
        caught_up = self._last_over(step, last, JUMP, usual)
        # A historian that averages or interpolates turns one jump into a ramp.
        has_fallen = previous is not None and self._rise[previous] < 0
        ramped = self._last_over(step, last, JUMP if has_fallen else _STEEP, usual)

        verdict: Verdict = "as-read"
        if previous is not None and ramped == step and self._comes_back(previous, step, highest):
            verdict = "stray"
            start = int(self.start[previous])
            rise = self._after[step] - self._before[previous]
            self.strayed[previous : step + 1] = True
            self._share(previous, step, rise if self._is_gas(rise, previous, step, highest, jump) else np.nan)
        elif self._rise[step] < 0:
            verdict = "reset"
        elif previous is not None and self._catches_up(
            previous, step, caught_up, compared, usual if caught_up > step else highest
        ):
            verdict = "catch-up"
            start = int(self.end[previous])
            self.frozen[previous + 1 : step] = True
            self._share(previous + 1, caught_up, self._rise[step : caught_up + 1].sum())
        elif ramped > step and not self._channel.max_step:
            verdict = "jump"
            self.believed[step : ramped + 1] = np.nan
        elif not self._is_gas(self._rise[step], step, step, highest, jump):
            verdict = "jump"
            self.believed[step] = np.nan
        return Judgement(verdict, (start, end), evidence)

    def _end_of_burst(self, step: int) -> int:
        """The last of a few steps from this one that are each a jump beside the step that follows them all."""
        latest = self.start[step] + RECENT + _LONGEST_CATCH_UP * (self.end[step] - self.start[step])
        stop = min(int(self.end.searchsorted(latest, "right")) + 1, len(self._pace))
        paces = self._pace[step:stop]
        lowest = np.minimum.accumulate(paces)
        unbroken = np.logical_and.accumulate(self.adjacent[step:stop])
        ends = np.flatnonzero((lowest[:-1] > JUMP * paces[1:]) & (paces[1:] >= 0) & unbroken[1:])
        return step + int(ends.max(initial=0))

    def _last_over(self, step: int, last: int, times: float, usual: float | None) -> int:
        """The last step of a burst up to which all are over `times` the usual pace; `step` if there is no other."""
        if usual is None:
            return step
        over = np.logical_and.accumulate(self._pace[step : last + 1] > times * usual)
        return step + max(int(over.sum()) - 1, 0)

    def _previous_move(self, step: int) -> int | None:
        """The last step before this one that moved the count, unless it is too long ago."""
        position = int(self.moving.searchsorted(step))
        if position == 0 or self.end[step] - self.start[self.moving[position - 1]] > LONGEST_FAULT:
            return None
        return int(self.moving[position - 1])

    def _moves_in(self, span: Range) -> Instants:
        first = self.start.searchsorted(span[0])
        last = self.end.searchsorted(span[1], "right")
        return self.moving[self.moving.searchsorted(first) : self.moving.searchsorted(last)]

    def _highest_pace(self, span: Range, step: int, last: int | None = None) -> tuple[float | None, float]:
        """The most per hour that the meter really counts in `span`, and how many times that makes a jump.

        With `last`, the burst from `step` to there is no evidence for itself.
        """
        moves = self._moves_in(span)
        if last is not None:
            moves = moves[(moves < step) | (moves > last)]
        paces = self._pace[moves]
        position = np.arange(len(moves))
        since_fall = position - np.maximum.accumulate(np.where(paces < 0, position, -_RECOVERY - 1))
        ordinary = paces[self._ordinary[moves] & (since_fall > _RECOVERY)]
        jump = JUMP if len(ordinary) >= _FEWEST_STEPS else _JUMP_ON_THIN_EVIDENCE
        # A meter that runs in short bursts has few ordinary steps, so its typical step counts too.
        fell = self._after[moves] < self._before[moves]
        beside_fall = fell | np.append(False, fell[:-1]) | np.append(fell[1:], False)
        others = np.sort(paces[(paces > 0) & (moves != step) & ~beside_fall[: len(moves)]])
        typical = others[(len(others) - 1) // 2] if len(others) else 0.0
        highest = float(ordinary.max(initial=typical))
        return highest or None, jump

    def _comes_back(self, previous: int, step: int, highest: float | None) -> bool:
        """Whether the count left its line in one step, stood still, and has now returned."""
        away = self._after[previous] - self._before[previous]
        back = self._after[step] - self._before[step]
        if away * back >= 0 or self._after[step] < self._before[previous] or self._after[step] == 0:
            return False
        upward = step if back > 0 else previous
        return highest is None or bool(max(away, back) > _ALIKE * highest * self.hours[upward])

    def _catches_up(self, previous: int, step: int, last: int, span: Range, highest: float | None) -> bool:
        """Whether the steps up to `last` are too large for their own time, and fit that of the standstill before."""
        if highest is None or previous == step - 1 or self._rise[previous] < 0:
            return False
        if last - step >= _LONGEST_CATCH_UP or self._pace[step : last + 1].min() <= _ALIKE * highest:
            return False
        moves = self._moves_in(span)
        ordinary = moves[self._ordinary[moves] & ((moves < step) | (moves > last))]
        position = int(ordinary.searchsorted(step))
        nearest = self._pace[ordinary[max(position - _NEAREST, 0) : position + _NEAREST]]
        pace = self._rise[step : last + 1].sum() / ((self.end[last] - self.end[previous]) / HOUR)
        return len(nearest) > 0 and bool(_LEAST_CAUGHT_UP * np.median(nearest) <= pace <= _ALIKE * highest)

    def _is_gas(self, rise: float, first: int, last: int, highest: float | None, jump: float) -> bool:
        """Whether `rise` can be what passed during the steps from `first` to `last`."""
        hours = (self.end[last] - self.start[first]) / HOUR
        rollover = self._channel.rollover
        unseen = first < last or not self.adjacent[last]
        if unseen and rollover and highest and rise + rollover <= _ALIKE * highest * hours:
            return False  # it may have gone round once more
        if self._channel.max_step:
            return True
        if highest is None:
            return bool(rise <= self._before[first])  # one step cannot pass more than the meter's whole life
        if self._before[first] == 0 and jump == JUMP:  # a logger writes 0 until it has reached the meter
            return bool(rise <= _ALIKE * highest * hours)
        return bool(rise <= jump * highest * hours)

    def _share(self, first: int, last: int, rise: float) -> None:
        hours = self.hours[first : last + 1]
        self.believed[first : last + 1] = rise * hours / hours.sum()
