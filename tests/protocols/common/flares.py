"""The made-up protocol under any shared rules, with steady readings, so that each rule can be tried alone."""

import json
from functools import cache
from typing import Annotated, Literal
from unittest.mock import patch

from pydantic import Field

from firedamp import protocols
from firedamp.protocols import calculation
from firedamp.protocols.common import drift, energy
from firedamp.protocols.common.balances import Balance
from firedamp.protocols.common.paperwork import PAPERWORK
from firedamp.protocols.common.rules import SharedRules
from firedamp.protocols.common.site import Bar, Crediting
from firedamp.site.base import Day
from tests import cases
from tests.protocols.made_up import FlareSite, Flaring, Record
from tests.protocols.mines import flow, methane, status, steady

START, END = "2025-01-01", "2025-01-11"
DAY_TCO2E = 1000 * 1440 * 0.5 * 0.96 * 0.0000192 * 25
"""1,000 scfm at 50 % methane, in an open flare."""


class Bonus(Balance):
    """A running total, of which the latest is added to the reductions."""

    kind: Literal["bonus"]
    tco2e: float

    def running_total(self):
        return self.tco2e


@cache
def protocol(rules_json):
    class Site(FlareSite):
        shared = SharedRules.model_validate({"overrides": {"highest_gwp": 25}} | json.loads(rules_json))

        grid: str | None = None
        renewal_requested: Day | None = None
        barred: tuple[tuple[Day, bool], ...] = ()
        records: tuple[Annotated[Record | Bonus | drift.CalibrationAttempt, Field(discriminator="kind")], ...] = ()

        def grid_subregion(self):
            return self.grid

        def crediting(self):
            return Crediting(self.commenced, self.renewal_requested)

        def bars(self):
            for day, settled in self.barred:
                yield Bar("barred", "It is barred.", "Flaring 1", settled, self.instant(day))

    class Variant(Flaring):
        site_model = Site
        checks = (*PAPERWORK, energy.generation_check(methane_t))

        def equations(self, sheet):
            """Generation and the latest bonus earn here, so that there is something to overstate."""
            result = super().equations(sheet)
            zone = sheet.site.zone
            power = sheet.site.records_of(energy.Electricity)
            extra = sum(record.generated_mwh * sheet.period.share_of(*record.span(zone)) for record in power)
            extra += sum(bonus.tco2e for bonus in sheet.site.records_of(Bonus)[-1:])
            result.reductions = sheet.define("ER+", result.reductions + extra, "tCO2e", "Eq. 1", "With extras")
            return result

    return Variant()


def methane_t(review, start, end):
    return review.evidence.ledger(start, end).total("gas:ch4_scf") * 0.0000192


def document(**more):
    return {
        "id": "test",
        "timezone": "UTC",
        "protocol": "made-up-flaring",
        "commenced": "2024-01-01",
        "gwp": 25,
        "channels": {"F": flow(every="1h"), "C": methane(every="1h"), "ON": status(every="1h")},
        "devices": {"flare": {"kind": "open-flare", "operating": "ON"}},
        "streams": {"gas": {"flow": "F", "methane": "C", "to": "flare"}},
        **more,
    }


def load(*records, rules=None, **more):
    with patch.object(calculation, "get", return_value=protocol(json.dumps(rules or {}))):
        return protocols.load_site(document(**more), records)


def state(*records, rules=None, end=END, **more):
    """The statement of ten days, or of more, of which only those ten have readings."""
    with patch.object(calculation, "get", return_value=protocol(json.dumps(rules or {}))):
        return cases.state(document(**more), steady(document(), 10, F=1000, C=50), START, end, records)


def found(statement, code):
    return [finding for finding in statement["findings"] if finding["code"] == code]


def sound_tco2e(statement):
    return statement["reductions_tco2e"] - statement["held_tco2e"]


def power(start=START, end=END, **keys):
    return {"kind": "electricity", "from": start, "to": end, "used_mwh": 0, "t_per_mwh": 0.5, **keys}


def checked(time, drift="0.5%", channel="F", **keys):
    return {"kind": "field-check", "channel": channel, "time": time, "drift": drift, **keys}


def calibrated(time, channel="F", **keys):
    return {"kind": "calibration", "channel": channel, "time": time, **keys}


def inspected(time, channel="F", **keys):
    return {"kind": "inspection", "channel": channel, "time": time, **keys}
