"""A made-up protocol: methane destroyed, less the energy used. It shows how little a new protocol needs."""

from typing import Annotated, Literal

from pydantic import Field

from firedamp.protocols.base import GasDestruction
from firedamp.protocols.common import drift, energy
from firedamp.protocols.common.parameters import read_toml
from firedamp.protocols.common.rules import SharedRules
from firedamp.protocols.common.site import MethaneSite
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import total
from firedamp.site import Device
from firedamp.site.records import Exclusion, Inspection, Release

PARAMETERS = read_toml(__package__)
Record = energy.Electricity | energy.Fuel | drift.FieldCheck | drift.Calibration | Inspection | Release | Exclusion


class Flare(Device):
    kind: Literal["open-flare", "enclosed-flare"]


class FlareSite(MethaneSite):
    shared = SharedRules.model_validate(PARAMETERS["shared"])

    devices: dict[str, Flare]
    records: tuple[Annotated[Record, Field(discriminator="kind")], ...] = ()

    def default_efficiency(self, device):
        return PARAMETERS["efficiency"][self.devices[device].kind]

    def problems(self):
        yield from super().problems()
        yield from energy.problems(self)


def methane_destroyed(sheet, stream):
    """Equation 2: MD = V × C × DE, in tonnes. The ledger holds V × C, and the part of it that was not burnt."""
    sent = sheet.summed(stream, "ch4_scf", "scf", "Eq. 2", "Methane sent")
    unburnt = sheet.summed(stream, "unburnt_scf", "scf", "Eq. 2", "Methane not burnt")
    return (sent - unburnt) * PARAMETERS["methane_t_per_scf"]["value"]


class Flaring(GasDestruction):
    id = "made-up-flaring"
    title = "A made-up protocol for flares"
    site_model = FlareSite
    sections = PARAMETERS["sections"]

    def equations(self, sheet):
        """Equation 1: ER = MD × GWP − PE, in tCO2e."""
        gwp = sheet.given("GWP", sheet.site.gwp, "tCO2e/t", "Eq. 1", "Global warming potential", "site:gwp")
        destroyed = total(methane_destroyed(sheet, stream) for stream in sheet.site.streams)
        baseline = sheet.define("BE", destroyed * gwp, "tCO2e", "Eq. 1", "Baseline emissions")
        used = energy.emissions(sheet.terms, sheet.site, sheet.period, "Eq. 3")
        project = sheet.define("PE", used, "tCO2e", "Eq. 3", "Project emissions")
        reductions = sheet.define("ER", baseline - project, "tCO2e", "Eq. 1", "Emission reductions")
        return Result(sheet.asked, sheet.terms, baseline, project, reductions, sheet.scenario)


FLARING = Flaring()
