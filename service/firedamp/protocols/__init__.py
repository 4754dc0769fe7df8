"""Protocols: totals and records in, a statement out. No I/O."""

from firedamp.protocols.calculation import (
    build_engine,
    calculate,
    document_warnings,
    explain,
    findings_of,
    load_site,
    running,
    state,
)
from firedamp.protocols.registry import get, names
from firedamp.protocols.statement import Finding, Result, Statement, creditable

__all__ = [
    "Finding",
    "Result",
    "Statement",
    "build_engine",
    "calculate",
    "creditable",
    "document_warnings",
    "explain",
    "findings_of",
    "get",
    "load_site",
    "names",
    "running",
    "state",
]
