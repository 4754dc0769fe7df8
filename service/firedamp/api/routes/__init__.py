"""One module for each domain, with its `router`. Paths are written in full. /docs lists them in this order."""

from importlib import import_module

from fastapi import APIRouter

MODULES = [
    "firedamp.api.routes.reductions",
    "firedamp.api.routes.rollups",
    "firedamp.api.routes.live",
    "firedamp.api.routes.alerts",
    "firedamp.api.routes.periods",
    "firedamp.api.routes.protocols",
    "firedamp.api.routes.sites",
    "firedamp.api.routes.records",
    "firedamp.api.routes.readings",
    "firedamp.api.routes.rejected",
    "firedamp.api.routes.corrections",
    "firedamp.api.routes.access",
    "firedamp.api.routes.operations",
    "firedamp.api.routes.docs",
    "firedamp.web.routes",
]


def routers() -> list[APIRouter]:
    return [import_module(name).router for name in MODULES]
