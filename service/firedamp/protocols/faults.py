"""What a check finds, before it is priced."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from firedamp.quantify.forfeits import Forfeit
from firedamp.site.records import Release

Level = Literal["excluded", "held", "due", "note"]


@dataclass(slots=True)
class Fault:
    """One thing that is wrong or in doubt.

    If its check is `excluded` or `held`, it says what the cautious value is, in any of three ways: by `forfeits`, by
    `amend`, or by its code and subject alone, which the protocol's `calculate` then finds in `evidence.cautions`.
    """

    subject: str
    """A channel, stream, device, record kind or setting. A release names it, so it must not change with the period."""
    message: str
    """One or two sentences with the figures, and without the section."""
    start: int | None = None
    end: int | None = None
    """The time concerned; the period's ends if left out."""
    forfeits: Sequence[Forfeit] = ()
    amend: Callable[[Any], Any] | None = None
    """Takes the site and gives it with the cautious input (see `Site.amended`). The ledger stays as it is,
    unless exclusions are taken away.

    Other faults may have amended the site already, so it must build on the one that it is given.
    """
    doubts_subject: bool = True
    """False if `amend` says all, so that the protocol must not find its subject in `evidence.cautions`."""
    only_if_held: bool = False
    """With `amend`: if the cautious value lowers nothing, it is not even a note."""
    distrusts: str | None = None
    """A channel whose readings in the forfeits are in doubt. Substitutes that rest on them are then forfeited too."""
    tco2e: float | None = None
    """For an exclusion that the slot rules have already made, and listed among the losses: what it cost."""
    loss_cause: str | None = None
    """With a `tco2e` of zero: its cost is that of the subject's losses of this cause, in its time."""
    record: str | None = None
    """The kind of record that would end it."""
    section: str | None = None
    remedy: str | None = None
    """In place of the check's own."""


@dataclass(slots=True)
class Raised:
    """A fault with what its check says of it. Where a release covers part of a hold, each part is one of these."""

    code: str
    level: Level
    section: str
    remedy: str
    fault: Fault
    start: int
    end: int
    forfeits: Sequence[Forfeit]
    share: float = 1.0
    """How much of the fault's time this part has, by the gas that flowed."""
    release: Release | None = None

    @property
    def sentence(self) -> str:
        return f"{self.fault.message.removesuffix('.')} ({self.section})."
