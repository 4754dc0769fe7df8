"""The report's charts."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from reportlab.graphics.charts.legends import Legend
from reportlab.graphics.charts.lineplots import LinePlot
from reportlab.graphics.shapes import Drawing
from reportlab.lib.colors import HexColor

from firedamp import protocols
from firedamp.protocols import Result
from firedamp.protocols.figures import figure_values
from firedamp.quantify import grid
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, calendar_days
from firedamp.reports.formatting import number
from firedamp.reports.typeset import FONT, MUTED, RULE, WIDTH, label
from firedamp.site.clock import DAY

Points = Sequence[tuple[float, float]]
"""Days since the period's start, and a value."""

_COLOURS = [HexColor(code) for code in ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")]
_MOST_TOTALS = 62
_HEIGHT = 118
_LEGEND_ROW = 11


def running_total(evidence: Evidence, result: Result) -> Drawing:
    """Each point is the protocol applied to all that precedes it, since reductions cannot be summed day by day."""
    period = result.period
    ends = grid.edges(period.zone, DAY, period.start, period.end)[1:-1].tolist()
    step = len(ends) // _MOST_TOTALS + 1
    ends = [*ends[step - 1 :: step], period.end]
    totals = list(zip(ends, protocols.running(evidence, period.start, ends), strict=True))
    reductions = [(_day(period, end), total.reductions_tco2e) for end, total in totals]
    if not result.held_tco2e:
        return _chart(period, {"": [(0, 0), *reductions]})
    rest = [(_day(period, end), total.reductions_tco2e - total.held_tco2e) for end, total in totals]
    return _chart(period, {"Creditable": [(0, 0), *rest], "With what is held": [(0, 0), *reductions]})


def daily_gas(evidence: Evidence, result: Result) -> dict[str, Drawing]:
    """A chart of the streams' gas for each unit that it is counted in, by title."""
    site = evidence.site
    period = result.period
    sheet = result.terms.daily
    figures = [
        figure for figure in protocols.get(site.protocol).figures(site) if figure.role == "gas" and not figure.per
    ]
    starts = [_day(period, start) for start in sheet.starts.tolist()]
    charts = {}
    for unit in dict.fromkeys(figure.unit for figure in figures if starts):
        alike = [figure for figure in figures if figure.unit == unit]
        largest = sorted(alike, key=lambda figure: -sheet.total(figure.column))[: len(_COLOURS)]
        shown = [figure for figure in alike if figure in largest]
        labels = {figure.label for figure in shown}
        lines = {}
        for figure in shown:
            days = zip(starts, figure_values(figure, sheet).tolist(), strict=True)
            name = figure.stream if len(labels) == 1 else f"{figure.stream}: {figure.label}"
            lines[name] = [(min(start + side, period.days), value) for start, value in days for side in (0, 1)]
        some = f", the largest {len(shown)} of {len(alike)}" if len(shown) < len(alike) else ""
        charts[f"{labels.pop() if len(labels) == 1 else 'Gas'} each day ({unit}){some}"] = _chart(period, lines)
    return charts


def _day(period: Period, instant: int) -> float:
    return calendar_days(period.zone, period.start, instant)


def _chart(period: Period, lines: Mapping[str, Points]) -> Drawing:
    legend_rows = -(-len(lines) // 3) if any(lines) else 0
    drawing = Drawing(WIDTH, _HEIGHT + 26 + _LEGEND_ROW * legend_rows)
    plot: Any = LinePlot()
    plot.x = 50
    plot.y = 20 + _LEGEND_ROW * legend_rows
    plot.width = WIDTH - 74
    plot.height = _HEIGHT
    plot.data = [list(points) for points in lines.values()]
    for position, colour in enumerate(_COLOURS):
        plot.lines[position].strokeColor = colour
        plot.lines[position].strokeWidth = 1.2
    across = plot.xValueAxis
    up = plot.yValueAxis
    across.valueMin = 0
    across.valueMax = max(period.days, 1)
    across.valueSteps = list(range(0, int(across.valueMax) + 1, max(1, -(-int(period.days) // 7))))
    across.labelTextFormat = lambda day: date.fromordinal(period.first_day.toordinal() + int(day)).isoformat()
    across.joinAxisMode = "bottom"
    up.forceZero = True
    up.rangeRound = "both"
    up.maximumTicks = 6
    up.labelTextFormat = number
    if not any(value for points in lines.values() for _, value in points):
        up.valueMin = 0
        up.valueMax = 1
    up.visibleGrid = True
    up.gridStrokeColor = RULE
    up.gridStrokeWidth = 0.3
    up.visibleAxis = False
    up.visibleTicks = False
    for axis in (across, up):
        axis.strokeColor = MUTED
        axis.strokeWidth = 0.5
        axis.labels.fontName = FONT
        axis.labels.fontSize = 7.5
        axis.labels.fillColor = MUTED
    drawing.add(plot)
    if legend_rows:
        legend: Any = Legend()
        legend.x = 50
        legend.y = _LEGEND_ROW * legend_rows - 2
        legend.alignment = "right"
        legend.columnMaximum = legend_rows
        legend.fontName = FONT
        legend.fontSize = 8
        legend.strokeColor = None
        legend.dx = 10
        legend.dy = 3
        legend.deltay = _LEGEND_ROW
        legend.dxTextSpace = 4
        legend.colorNamePairs = list(zip(_COLOURS, map(label, lines), strict=False))
        drawing.add(legend)
    return drawing
