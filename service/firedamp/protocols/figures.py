"""The figures that rollups show: weighted averages and shares, worked out from the ledger's sums."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats
from firedamp.site import Site

Role = Literal["volume", "gas", "concentration", "temperature", "pressure", "time", "share", "other"]


class Figure(NamedTuple):
    """A figure of a stream's hourly and daily rollups: a ledger column, or the quotient of two, times `scale`."""

    stream: str
    key: str
    label: str
    unit: str
    role: Role
    column: str
    per: str | None = None
    scale: float = 1.0
    in_statement: bool = False
    """Whether the statement's `days` shows it."""


def time_figures(stream: str) -> list[Figure]:
    """The figures of the columns that `add_time` writes."""
    figures = [
        Figure(stream, "hours", "Time in service", "h", "time", f"{stream}:hours"),
        Figure(stream, "operating_hours", "Operating time", "h", "time", f"{stream}:operating_hours"),
    ]
    for part in ("measured", "substituted", "excluded"):
        column = f"{stream}:{part}_hours"
        whole = f"{stream}:hours"
        figures.append(Figure(stream, f"share_{part}", f"Share {part}", "fraction", "share", column, whole))
    return figures


def condition_figures(site: Site, stream: str, temperature: str | None, pressure: str | None) -> list[Figure]:
    """The means of a stream's measured temperature and pressure, in their channels' units."""
    tags: dict[Role, str | None] = {"temperature": temperature, "pressure": pressure}
    return [
        Figure(stream, role, f"Mean {role}", site.channels[tag].unit, role, f"{tag}:value_hours", f"{tag}:valid_hours")
        for role, tag in tags.items()
        if tag
    ]


def channel_figures(site: Site) -> list[Figure]:
    """Each channel's mean, and the share of its time in service that has a valid value."""
    figures = []
    for tag, channel in site.channels.items():
        if channel.cadence:
            valid = f"{tag}:valid_hours"
            figures.append(Figure(tag, "mean", "Mean", channel.unit, "other", f"{tag}:value_hours", valid))
            figures.append(
                Figure(tag, "availability", "Data availability", "fraction", "share", valid, f"{tag}:due_hours")
            )
    return figures


def figure_values(figure: Figure, ledger: Ledger) -> Floats:
    """A figure in each row; NaN where it is a quotient of nothing."""
    values = ledger[figure.column] * figure.scale
    if figure.per is None:
        return values
    whole = ledger[figure.per]
    return values / np.where(whole > 0, whole, np.nan)


def figure_rows(
    figures: Sequence[Figure], ledger: Ledger, labels: Mapping[str, Sequence[str]], owner_key: str = "stream"
) -> list[dict[str, Any]]:
    """One dictionary per ledger row and stream, in order of time. `labels` name the rows."""
    owners: dict[str, dict[str, Sequence[Any]]] = {}
    for figure in figures:
        columns = owners.setdefault(figure.stream, {**labels, owner_key: [figure.stream] * len(ledger)})
        values = figure_values(figure, ledger)
        cells = columns[figure.key] = values.tolist()
        for row in np.isnan(values).nonzero()[0].tolist():
            cells[row] = None
    return [row for rows in zip(*map(_by_row, owners.values()), strict=True) for row in rows]


def _by_row(columns: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Filling copies of one dictionary takes half the time of making each anew."""
    blank = dict.fromkeys(columns)
    rows = [blank.copy() for _ in next(iter(columns.values()))]
    for key, cells in columns.items():
        for row, cell in zip(rows, cells, strict=True):
            row[key] = cell
    return rows
