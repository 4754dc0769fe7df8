"""The quantities that a verifier needs (sections 7.3 and 8.7.2)."""

import numpy as np

from firedamp.protocols.nitric.baseline import Sample, baseline_sample
from firedamp.protocols.nitric.calculation import NitricResult
from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.gaps import UsedOutage, as_gap, sampling_outages
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.records import CemsTest
from firedamp.protocols.nitric.rollup import column
from firedamp.protocols.statement import Cell, Table
from firedamp.quantify.frame import runs
from firedamp.quantify.grid import Period
from firedamp.site.clock import HOUR, format_instant, local_date
from firedamp.site.records import Calibration, FieldCheck

_CAMPAIGN_ROWS = [
    *("oh_h", "od_days", "hno3_rp_t", "hno3_max_scaled_t", "hno3_new_t", "ef_new", "outside_aoc_share"),
    *("mean_temperature_c", "mean_pressure_bar", "mean_ratio_pct", "half_time_test", "mean_test"),
    *("flow_n_m3_per_h", "flow_n_outliers", "conc_n_mg_per_m3", "conc_n_outliers", "n2o_n_t"),
    *("days_outside_aoc", "n2o_in_t", "n2o_in_allowed_t", "n2o_out_t", "n2o_forfeited_excess_t"),
    *("pe_n2o_tco2e", "pe_nh3_tco2e", "co2_hc_tco2e"),
    *("ch4_hc_tco2e", "se_tco2e", "tgu_tco2e", "tgh_tco2e", "pe_ee_tco2e", "be_tco2e", "pe_tco2e", "er_tco2e"),
    *("sub_campaign_share", "reported_before_tco2e", "forfeited_before_tco2e", "reported_tco2e"),
]
_SAMPLE_ROWS = [
    *("cpv_cap_t", "outside_aoc_share_bl", "baseline_test", "flow_bl_m3_per_h", "flow_bl_outliers"),
    *("conc_bl_mg_per_m3", "conc_bl_outliers", "n2o_bl_t", "ef_bl"),
]
_QUANTITY = ["Quantity", "Value", "Unit"]


def tables(history: History, result: NitricResult, period: Period, filled: list[UsedOutage]) -> list[Table]:
    site = history.site
    found = [*_campaigns(site, result), _limits(site), _stops(history, period)]
    if site.baseline:
        found += _sample(site, result, baseline_sample(history, site.baseline))
    else:
        found.append(_days(site, result))
    found += [_outages(site, period, [*sampling_outages(history), *filled]), _monitors(history, period)]
    found.append(_tests(site, result))
    return [table for table in found if table.rows]


def _campaigns(site: NitricSite, result: NitricResult) -> list[Table]:
    found = []
    for part, stretch, _ in result.parts:
        start, first, end = (
            format_instant(t, site.zone) for t in (part.campaign_start, part.calculated_from, part.end)
        )
        terms = filter(None, map(stretch.definition, _CAMPAIGN_ROWS))
        rows: list[list[Cell]] = [
            ["Calculated from", first, None],
            ["Calculated to", end, None],
            ["Reaches the campaign's end", "yes" if part.is_final else "no", None],
            [f"HNO3_MAX, from {site.production.cap[0]}", site.production.cap[1], "tHNO3/day"],
        ]
        rows += [[term.name, term.value, term.unit] for term in terms]
        found.append(Table(title=f"Campaign from {start}", columns=_QUANTITY, rows=rows))
    return found


def _limits(site: NitricSite) -> Table:
    rows: list[list[Cell]] = []
    for start, _, limits in site.limits:
        source = site.allowable.source if limits is site.allowable else f"manual, from {local_date(start, site.zone)}"
        rows += [
            ["Oxidation temperature", *limits.temperature, site.channels[site.burner.temperature].unit, source],
            ["Oxidation pressure", *limits.pressure, site.channels[site.burner.pressure].unit, source],
            ["Ammonia-to-air ratio", None, limits.highest_ratio_pct, "%", source],
        ]
    columns = ["Condition", "Lowest", "Highest", "Unit", "Source"]
    return Table(title="Allowable operating conditions", columns=columns, rows=rows)


def _stops(history: History, period: Period) -> Table:
    hours = history.hours(period.start, period.end)
    rows: list[list[Cell]] = []
    for first, last in runs(hours[column("operating_slots")] == 0):
        start = int(hours.starts[first])
        end = min(int(hours.starts[last - 1]) + HOUR, period.end)
        rows.append([period.stamp(start), period.stamp(end), (end - start) / HOUR])
    return Table(title="Stops, in whole clock hours", columns=["From", "To", "Hours"], rows=rows)


def _sample(site: NitricSite, result: NitricResult, sample: Sample) -> list[Table]:
    names = "As sampled", "Step 1: within the volume cap", "Step 2: within the AOC"
    steps: list[list[Cell]] = [list(row) for row in zip(names, sample.hours, sample.acid_t, strict=True)]
    units = site.channels[site.burner.temperature].unit, site.channels[site.burner.pressure].unit, "%"
    means = zip(sample.condition_means.items(), units, strict=True)
    rows: list[list[Cell]] = [[f"Mean {condition}", mean, unit] for (condition, mean), unit in means]
    rows += [[term.name, term.value, term.unit] for term in map(result.terms.definitions.__getitem__, _SAMPLE_ROWS)]
    return [
        Table(title="Baseline sampling", columns=["Step", "Operating hours", "Acid (t)"], rows=steps),
        Table(title="Baseline emission factor", columns=_QUANTITY, rows=rows),
    ]


def _days(site: NitricSite, result: NitricResult) -> Table:
    rows: list[list[Cell]] = []
    for _, stretch, _ in result.parts:
        values = [stretch.daily("operating_hours"), stretch.daily("acid_t")]
        values += [stretch.by_day(name) for name in ("n2o_in_t", "n2o_in_allowed_t", "n2o_out_t")]
        outside = stretch.by_day("days_outside_aoc")
        replaced = stretch.by_day("n2o_replaced_t")
        for day in np.flatnonzero(values[0]):
            state = "outside, default used" if replaced[day] else "outside" if outside[day] else "inside"
            date = local_date(int(result.terms.daily.starts[day]), site.zone).isoformat()
            rows.append([date, *(float(value[day]) for value in values), state])
    columns = ["Date", "Operating hours", "Acid (t)", "Inlet N2O (t)", "Counted (t)", "Outlet N2O (t)", "AOC"]
    return Table(title="Operating days", columns=columns, rows=rows)


def _outages(site: NitricSite, period: Period, filled: list[UsedOutage]) -> Table:
    rows: list[list[Cell]] = []
    for item in filled:
        gap = as_gap(site, period, item)
        outage = item.outage
        low = outage.low / site.size(gap.tag) if item.low else None
        high = outage.high / site.size(gap.tag) if item.high else None
        unit = site.channels[gap.tag].unit
        rows.append([gap.tag, gap.start, outage.hours, 100 * outage.availability[1], outage.rule, low, high, unit])
    columns = ["Channel", "From", "Hours", "Availability (%)", "Rule", "For the baseline", "For the project", "Unit"]
    return Table(title="Missing hours", columns=columns, rows=rows)


def _monitors(history: History, period: Period) -> Table:
    site = history.site
    hours = history.hours(period.start, period.end)
    rows: list[list[Cell]] = []
    operating = hours.total(column("operating_slots"))
    for quantity, monitor in site.monitors.items():
        channel = site.channels[monitor.channel]
        measured = 100 * hours.total(column(f"{quantity}_slots")) / operating if operating else None
        rows.append([monitor.channel, quantity, channel.every, measured, *monitor.potential, channel.unit])
    columns = ["Channel", "Measures", "Cadence", "Measured (%)", "Lowest potential", "Highest potential", "Unit"]
    return Table(title=f"Monitors, certified on {site.cems.certified}", columns=columns, rows=rows)


def _tests(site: NitricSite, result: NitricResult) -> Table:
    """Those since the calculated time began, but for daily tests that passed, and the drift corrections applied."""
    start, end = result.calculated
    zone = site.zone
    rows: list[list[Cell]] = []
    for record in site.records:
        if isinstance(record, FieldCheck | Calibration | CemsTest) and start <= site.instant(record.time) <= end:
            head: list[Cell] = [record.channel, format_instant(site.instant(record.time), zone)]
            if isinstance(record, FieldCheck):
                rows.append([*head, "calibration error test", f"{record.drift:+.2%}"])
            elif isinstance(record, Calibration):
                rows.append([*head, "calibration", "done"])
            elif record.test != "daily-calibration" or not record.passed:
                rows.append([*head, record.test, "passed" if record.passed else "failed"])
    for correction in sorted(result.scenario):
        since = format_instant(max(correction.start, site.instant(site.cems.certified)), zone)
        until = format_instant(min(correction.end, end), zone)
        rows.append([correction.tag, since, "drift correction", f"divided by {1 + correction.drift:g} until {until}"])
    return Table(title="Tests and corrections", columns=["Channel", "Time", "What", "Result"], rows=rows)
