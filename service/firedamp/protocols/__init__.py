"""Protocols: totals and records in, a statement out. No I/O."""

from firedamp.protocols.calculation import build_engine, calculate, explain, load_site, state
from firedamp.protocols.registry import get, names
from firedamp.protocols.statement import Result, Statement

__all__ = ["Result", "Statement", "build_engine", "calculate", "explain", "get", "load_site", "names", "state"]
