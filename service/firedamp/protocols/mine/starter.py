"""Commented site documents to start from, put together from the pieces in `starters/`."""

from importlib.resources import files
from string import Template
from textwrap import fill

from firedamp.protocols.mine.parameters import AWAIT_MINING, COMBINED, EFFICIENCIES, Rules

_SOURCES = {"surface": "pre-mining-surface-well", "abandoned": "new-surface-well"}


def starter(rules: Rules, activity: str, site_id: str) -> str:
    parts = ("ventilation-air", "drainage") if activity == COMBINED else (activity,)
    air, gas = "ventilation-air" in parts, parts[-1] != "ventilation-air"
    pieces = {
        "site": True,
        "active-mine": activity != "abandoned",
        "abandoned-mine": activity == "abandoned",
        "own-curve": activity == "abandoned" and not rules.ten_year_cap,
        "channels": True,
        "air-channels": air,
        "gas-channels": gas,
        "air-stream": air,
        "gas-stream": gas,
        "records": True,
        "history": gas and parts[-1] in rules.baseline_activities,
        "wells": parts[-1] in AWAIT_MINING,
        "allowance": activity == "abandoned" and rules.ten_year_cap,
    }
    folder = files(__package__) / "starters"
    text = "".join((folder / f"{name}.txt").read_text("utf-8") for name, wanted in pieces.items() if wanted)
    return Template(text).substitute(
        title=rules.title,
        id=site_id,
        protocol=rules.id,
        activity=activity,
        air_minutes=rules.longest_air_minutes,
        well="wells" if activity == "surface" else "surface-well",
        meter="FT-101" if gas else "FT-401",
        source=_SOURCES.get(activity, "post-mining-gob-well"),
        sources=_comment(f"Sources: {', '.join(rules.sources[parts[-1]])}."),
        kinds=_comment(f"Kinds: {', '.join(EFFICIENCIES)}."),
    )


def _comment(text: str) -> str:
    return fill(text, 118, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
