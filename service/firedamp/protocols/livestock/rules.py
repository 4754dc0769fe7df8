"""Where CAR and CARB differ, side by side."""

from typing import TypeVar

from firedamp.protocols.livestock.tables import Tables

T = TypeVar("T")

LB_PER_SCF = 0.0423
T_PER_LB = 0.000454  # CARB's venting equation misprints this as 0.00454; its legend has it right
T_PER_SCF = LB_PER_SCF * T_PER_LB


class Rules:
    """One protocol's side of each difference."""

    def __init__(self, side: int) -> None:
        self._side, pick = side, self.pick
        self.name = pick(car="CAR", carb="CARB")
        self.tables = Tables(self.name.lower())
        self.standard_rankine = pick(car=520.0, carb=519.67)
        self.caps_f_by_temperature = pick(car=True, carb=False)
        """f is 0.95 above 29.5 °C, rather than wherever the formula exceeds 0.95."""
        self.prorates_result = pick(car=True, carb=False)
        """A part month scales the month's result, rather than the manure loaded."""
        self.drops_days = pick(car=True, carb=False)
        """An unfilled slot costs its day, and such days leave the project terms too. Otherwise the slot takes BDE 0 and
        a value from the whole period, and excluded days leave only the baseline and the gas destroyed."""
        self.fills_a_quarter = pick(car=False, carb=True)
        """One quarter without a methane sample takes the extremes of the other quarters."""
        self.counts_stopped_devices = pick(car=False, carb=True)
        """A shared meter takes the lowest efficiency of all its devices, rather than of those that operate."""
        self.waives_signal = pick(car=False, carb=True)
        """A device with a verified safety shut-off needs no operating signal."""
        self.models_effluent_monthly = pick(car=True, carb=False)
        """Effluent ponds follow f month by month and other effluent counts too, rather than ponds alone, by MCF."""
        self.vents_at_prior_methane = pick(car=True, carb=False)
        """Vented gas has the methane fraction of the week before, rather than the month's."""
        self.nets_generation = pick(car=False, carb=True)
        """Electricity is left out if the project generates at least its extra consumption."""
        self.judges_checks_as_found = pick(car=True, carb=False)
        """A field check passes or fails before cleaning, rather than after."""
        self.checks_on_installation = pick(car=True, carb=False)
        """An instrument is checked when it is installed and when it is removed."""
        self.demands_calibration = pick(car=False, carb=True)
        """A failed check that sees no attempt at calibration within 30 days sets BDE to 0."""
        self.has_extensions = pick(car=True, carb=False)
        """Shutdowns, B0 assays, proposed methane values, two stages and covered effluent stores have rules."""

    def pick(self, car: T, carb: T) -> T:
        return (car, carb)[self._side]

    def cite(self, topic: str) -> str:
        """The number of an equation, table or section."""
        return self.pick(*_WHERE[topic])


CAR, CARB = Rules(0), Rules(1)

_WHERE = {  # CAR, CARB
    "result": ("Eq. 5.1", "Eq. 5.1"),
    "baseline": ("Eq. 5.2", "Eq. 5.2"),
    "anaerobic": ("Eq. 5.3", "Eq. 5.3"),
    "non-anaerobic": ("Eq. 5.4", "Eq. 5.4"),
    "project": ("Eq. 5.5", "Eq. 5.5"),
    "digester": ("Eq. 5.6", "Eq. 5.6"),
    "vent": ("Eq. 5.7", "Eq. 5.6"),
    "pond": ("Eq. 5.8", "Eq. 5.8"),
    "solid effluent": ("Eq. 5.9", "Eq. 5.8"),
    "other systems": ("Eq. 5.10", "Eq. 5.9"),
    "destroyed": ("Eq. 5.11", "Eq. 5.10"),
    "baseline co2": ("Eq. 5.12", "Eq. 5.12"),
    "project co2": ("Eq. 5.12", "Eq. 5.13"),
    "net co2": ("Eq. 5.12", "Eq. 5.1"),
    "vs": ("Box 5.1", "Eq. 5.3"),
    "days": ("Box 5.2", "section 5.1(g)"),
    "mass table": ("Table B.2", "Table A.1"),
    "vs table": ("Tables B.3 and B.5", "Tables A.2 and A.4"),
    "b0 table": ("Table B.3", "Table A.2"),
    "bce table": ("Table B.4", "Table A.3"),
    "mcf table": ("Table B.6", "Table A.5"),
    "bde table": ("Table B.7", "Table A.6"),
    "fuel table": ("Table B.8", "Table A.7"),
    "grid table": ("eGRID", "Table A.8"),
    "separation table": ("Table B.9", "Table A.9"),
    "greenfield table": ("Table B.10", "Table A.10"),
    "place": ("section 3.1", "section 3.2"),
    "start": ("section 3.2", "section 3.5"),
    "listing": ("section 3.2", "section 7.1"),
    "crediting": ("section 3.3", "section 3.6"),
    "lagoon": ("section 3.4.1", "section 3.4.2(b)"),
    "greenfield": ("section 3.4.2", "section 3.4.2(c)"),
    "mandate": ("section 3.5.2", "section 3.4.1"),
    "period": ("section 7.3", "section 5(c)"),
    "b0": ("section 6.1", "section 5.1(d)"),
    "energy": ("section 5.5", "section 5.4"),
    "monitoring": ("section 6.2", "section 6.1"),
    "instruments": ("section 6.3", "section 6.2"),
    "missing data": ("Appendix D", "Appendix B"),
}
