// The running total and its curve, daily reductions, and the plant as it is now.

import { Chart } from "../charts/chart.js";
import { heldRemark, holds } from "../charts/held.js";
import { get, getAll } from "../lib/api.js";
import { DAY, HOUR, monthName } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { label, number, TONNES, tonnes, unit } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { badge, card, downloadButton, empty, loader, quantity, skeleton, stat, status } from "../lib/ui.js";
import { alertList } from "./alerts.js";
import { findingsNotice, leadingStats } from "./credit.js";
import { lossTotals } from "./losses.js";

const MOST_DAYS = 800;
const ALERTS_SHOWN = 3;
const DEVICE_STATES = {
  on: ["Operating", "good"],
  off: ["Off", "warn"],
  unknown: ["Unknown", "idle"],
  "out-of-service": ["Out of service", "idle"],
};

export function overviewTab(site, signal, { period }) {
  const { clock } = site;
  const [figures, alerts, seriesState] = [h("div"), h("div"), h("div")];
  const [devices, readings] = [h("div", skeleton()), h("div", skeleton())];
  const stepTitle = h("span");
  const curve = new Chart({ name: `Creditable running total in ${TONNES}`, height: 230, clock, signal });
  const bars = new Chart({ name: `Creditable tonnes step by step, in ${TONNES}`, height: 180, clock, signal });
  const legend = h("ul.legend", h("li", h("i.creditable"), "Creditable"), h("li", h("i.held-part"), "Held"));
  const charts = h(
    "div",
    { hidden: true },
    curve.element,
    h("h2.between", stepTitle, h("span.unit", TONNES), h("span.note", "Change in the running total")),
    bars.element,
    legend,
  );
  const series = `${site.path}/reductions/series`;
  let statement, liveTotal, step;

  const drawFigures = () => totals(site, period, { ...statement, ...(!period && liveTotal?.from && liveTotal) });
  const fetchStatement = (signal) => get(`${site.path}/reductions`, period ?? {}, signal);
  const loadFigures = loader(figures, signal, fetchStatement, (fetched) => {
    statement = fetched;
    return drawFigures();
  });

  async function fetchSeries(signal) {
    const { from, to } = period ?? statement ?? (await fetchStatement(signal));
    step = Date.parse(to) - Date.parse(from) > MOST_DAYS * DAY ? "month" : "day";
    return getAll(series, { ...period, step }, signal);
  }

  function drawSeries({ items }) {
    patch(stepTitle, step === "day" ? "Daily reductions" : "Monthly reductions");
    charts.hidden = !items.some((item) => item.reductions_tco2e);
    if (charts.hidden)
      return empty("No reductions in this period", "The curve starts with the first credited reading.");
    const running = items.map((item) => ({
      start: Date.parse(item.time),
      end: Date.parse(item.to),
      value: item.reductions_tco2e - item.held_tco2e,
      held: item.held_tco2e,
    }));
    legend.hidden = !running.some(holds);
    const from = running[0].start;
    // The last step is drawn at its full width, although it is not over.
    const lastEnd = Math.max(running.at(-1).end, running.at(-1).start + (step === "day" ? 23 * HOUR : 28 * DAY));
    const steps = running.map((point, n) => ({
      ...point,
      value: point.value - (running[n - 1]?.value ?? 0),
      held: point.held - (running[n - 1]?.held ?? 0),
    }));
    const unfinished = running.at(-1).end > Date.now() - HOUR && steps.at(-1);
    steps.at(-1).end = lastEnd;
    const amount = (point) => `${tonnes(point.value)} ${TONNES} creditable`;
    const stepName = (point) =>
      step === "day" ? clock.days(point.start, point.start) : monthName(clock.date(point.start));
    const axis = { from, to: lastEnd, wholeDays: true };
    const until = (point) => (point.end === from ? "At the start" : `To ${clock.moment(point.end)}`);
    const points = [{ start: from, end: from, value: 0 }, ...running];
    curve.draw({ ...axis, shape: "area", points, describe: (point) => [until(point), amount(point), heldRemark(point)] });
    const describe = (point) => [stepName(point), amount(point), heldRemark(point), point === unfinished && "So far"];
    bars.draw({ ...axis, shape: "bars", points: steps, describe });
    return null;
  }
  const loadSeries = loader(seriesState, signal, fetchSeries, drawSeries);

  function live(state) {
    liveTotal = state.total.held_tco2e === null ? null : state.total;
    if (statement) patch(figures, drawFigures());
    const more = state.alerts.length > ALERTS_SHOWN && h("a", { href: siteLink(site.id, "alerts", period) }, "See all");
    const list = alertList(state.alerts.slice(0, ALERTS_SHOWN), () => ({ clock }));
    patch(alerts, state.alerts.length > 0 && card({ title: "Open alerts", tools: more }, list));
    patch(devices, h("ul.rows", state.devices.map(deviceRow)));
    devicesCard.hidden = !state.devices.length;
    const rows = state.readings.map((reading) => readingRow(site, reading));
    patch(readings, rows.length ? h("ul.rows", rows) : empty("None yet"));
  }

  const csv = downloadButton("CSV", series, { ...period, format: "csv" });
  const devicesCard = card({ title: "Devices" }, devices);
  const element = h(
    "div.stack",
    figures,
    h(
      "div.columns",
      h("div.stack", card({ title: "Running total", unit: TONNES, tools: csv }, seriesState, charts), alerts),
      h("div.stack", devicesCard, card({ title: "Latest readings" }, readings)),
    ),
  );
  return { element, live, refresh: () => Promise.all([loadFigures(), loadSeries()]) };
}

function totals(site, period, total) {
  const { measured, estimated } = lossTotals(total.losses);
  const lost = h("a", { href: siteLink(site.id, "losses", period) }, quantity(tonnes(measured), TONNES));
  return h(
    "div.card",
    h(
      "dl.stats",
      leadingStats(site, period, total),
      stat("Not credited", lost, estimated > 0 && `and an estimated ${tonnes(estimated)} ${TONNES}`),
    ),
    findingsNotice(site, period, total.findings),
  );
}

function deviceRow({ name, kind, state, signal }) {
  const about = h("p.note", label(kind), signal && ` · ${signal}`);
  return h("li", { "data-key": name }, h("div", h("p", name), about), status(...DEVICE_STATES[state]));
}

function readingRow({ clock }, { tag, measures, unit: sentIn, time, value, valid, late }) {
  const shown = measures === "status" && valid ? (value >= 1 ? "On" : "Off") : quantity(number(value), unit(sentIn));
  const when = clock.date(time) === clock.date() ? clock.timeOfDay(time, true) : clock.moment(time);
  return h(
    "li",
    { "data-key": tag },
    h(
      "div",
      h("p", tag, !valid && badge("Not valid", "bad"), late && badge("Late", "warn")),
      h("p.note", label(measures)),
    ),
    h("div.numeric", h("p", h("strong", shown)), h("p.note", when)),
  );
}
