"""What the shared rules need to know of a site. A protocol's site extends this, and overrides what differs."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from firedamp.protocols.common.rules import SharedRules
from firedamp.site import Site
from firedamp.site.clock import NEVER

Gwp = Annotated[float, Field(ge=1, le=200)]


class Bar(NamedTuple):
    """A fact that the document or a record states, and that makes the project, or some of it, ineligible."""

    subject: str
    """The key or the kind of record that states it."""
    message: str
    section: str
    settled: bool = True
    """False if the text allows some credit that we cannot work out, or has two readings. It is then only held."""
    start: int = -NEVER
    end: int = NEVER
    streams: tuple[str, ...] | None = None
    """None for all of them."""


class Crediting(NamedTuple):
    start: date
    renewal_requested: date | None = None


class ProjectSite(Site):
    shared: ClassVar[SharedRules] = SharedRules()

    @cached_property
    def begins(self) -> int:
        """Nothing before this instant is credited."""
        return self.instant(self.commenced)

    def crediting(self) -> Crediting:
        return Crediting(self.commenced)

    def bars(self) -> Iterator[Bar]:
        yield from ()

    def instruments(self) -> list[str]:
        """The channels that must be checked and calibrated, and whose drift is corrected."""
        tags = (tag for stream in self.streams.values() for tag in (stream.flow, stream.methane))
        return list(dict.fromkeys(tags))

    def source_of(self, stream: str) -> str | None:
        """The kind of source that a stream's gas comes from, where the protocol has each kind analysed apart."""
        return None

    def default_efficiency(self, device: str) -> float:
        """A device's destruction efficiency where no test applies. One that no table lists destroys nothing."""
        return 0.0

    def efficiency_without_approval(self, device: str) -> float:
        """The most that a device may claim without naming a test."""
        return self.default_efficiency(device)

    def grid_subregion(self) -> str | None:
        """The eGRID subregion of the electricity records that name none."""
        return None


class MethaneSite(ProjectSite):
    gwp: Gwp = Field(description="The global warming potential of methane.")
