"""A view of the evidence in which excluded readings count again, to tell what their exclusion gains."""

from collections.abc import Callable, Hashable, Iterable, Mapping

from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.engine import Engine
from firedamp.quantify.evidence import Evidence, K
from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Series


class RestoredEvidence(Evidence):
    """`engine` is that of the site without the exclusions. The rows come from the scenario that restores them."""

    def __init__(self, evidence: Evidence, engine: Engine, restored: Scenario) -> None:
        super().__init__(engine, evidence.extent, evidence.now)
        engine.columns = evidence.engine.columns
        self._evidence = evidence
        self._restored = restored

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        return self._evidence.readings(tags, start, end)

    def lasting(self, key: Hashable, start: int, end: int, work: Callable[[], K]) -> K:
        return self._evidence.lasting((key, self._restored), start, end, work)

    def ledger(self, start: int, end: int, step: Step = "day", scenario: Scenario = AS_METERED) -> Ledger:
        return self._evidence.ledger(start, end, step, scenario | self._restored)
