"""The protocols that Firedamp knows. A new one is a new module and one line here."""

from functools import cache
from importlib import import_module
from typing import Any

from firedamp.protocols.base import Protocol
from firedamp.site import Problem, SiteError
from firedamp.site.errors import suggest

_PROTOCOLS: dict[str, str] = {
    # id: "module:attribute"
    "carb-mmc-2014": "mine:CARB",
    "acr-mmc-1.0": "mine:ACR",
    "vcs-vmr0002-1.0": "vmr0002:VMR0002",
    "car-nitric-acid-2.1": "nitric:PROTOCOL",
    "car-livestock-4.0": "livestock:CAR",
    "carb-livestock-2014": "livestock:CARB",
}


def names() -> list[str]:
    return list(_PROTOCOLS)


@cache
def get(name: str) -> Protocol[Any, Any]:
    """The protocol of that id; raises SiteError."""
    if name not in _PROTOCOLS:
        raise SiteError([Problem("protocol", f"{name[:60]!r} is not known; {suggest(name, _PROTOCOLS)}")])
    module, attribute = _PROTOCOLS[name].split(":")
    protocol: Protocol[Any, Any] = getattr(import_module(f"firedamp.protocols.{module}"), attribute)
    return protocol
