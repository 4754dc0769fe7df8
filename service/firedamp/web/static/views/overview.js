// The running total and its curve, daily reductions, and the plant as it is now.

import { Chart } from "../charts/chart.js";
import { get, getAll } from "../lib/api.js";
import { DAY, HOUR, monthName } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { fixed, label, number, sentence, TONNES, tonnes, unit } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import {
  badge,
  bullets,
  card,
  downloadButton,
  empty,
  loader,
  notice,
  quantity,
  skeleton,
  stat,
  status,
} from "../lib/ui.js";
import { alertList } from "./alerts.js";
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
  const curve = new Chart({ name: `Running total in ${TONNES}`, height: 230, clock, signal });
  const bars = new Chart({ name: `Reductions step by step, in ${TONNES}`, height: 180, clock, signal });
  const charts = h(
    "div",
    { hidden: true },
    curve.element,
    h("h2.between", stepTitle, h("span.unit", TONNES), h("span.note", "Change in the running total")),
    bars.element,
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
      value: item.reductions_tco2e,
    }));
    const from = running[0].start;
    // The last step is drawn at its full width, although it is not over.
    const lastEnd = Math.max(running.at(-1).end, running.at(-1).start + (step === "day" ? 23 * HOUR : 28 * DAY));
    const steps = running.map((point, n) => ({ ...point, value: point.value - (running[n - 1]?.value ?? 0) }));
    const unfinished = running.at(-1).end > Date.now() - HOUR && steps.at(-1);
    steps.at(-1).end = lastEnd;
    const amount = (point) => `${tonnes(point.value)} ${TONNES}`;
    const stepName = (point) =>
      step === "day" ? clock.days(point.start, point.start) : monthName(clock.date(point.start));
    const axis = { from, to: lastEnd, wholeDays: true };
    const until = (point) => (point.end === from ? "At the start" : `To ${clock.moment(point.end)}`);
    const points = [{ start: from, end: from, value: 0 }, ...running];
    curve.draw({ ...axis, shape: "area", points, describe: (point) => [until(point), amount(point)] });
    const describe = (point) => [stepName(point), amount(point), point === unfinished && "So far"];
    bars.draw({ ...axis, shape: "bars", points: steps, describe });
    return null;
  }
  const loadSeries = loader(seriesState, signal, fetchSeries, drawSeries);

  function live(state) {
    liveTotal = state.total;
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
  const creditable = `${fixed(Math.max(0, Math.floor(total.reductions_tco2e)), 0)} creditable tonnes`;
  const name = ["Reductions", total.provisional.length > 0 && badge("Provisional", "warn")];
  const figure = h("span", { id: "total" }, tonnes(total.reductions_tco2e));
  return h(
    "div.card",
    h(
      "dl.stats",
      stat(name, quantity(figure, TONNES), `${site.clock.days(total.from, total.to)} · ${creditable}`, "hero"),
      stat("Baseline emissions", quantity(tonnes(total.baseline_tco2e), TONNES)),
      stat("Project emissions", quantity(tonnes(total.project_tco2e), TONNES)),
      stat("Not credited", lost, estimated > 0 && `and an estimated ${tonnes(estimated)} ${TONNES}`),
    ),
    provisional(total.provisional),
  );
}

/** Why a figure must still change. */
export function provisional(reasons) {
  if (reasons.length <= 1) return reasons.length > 0 && notice("warn", h("p", sentence(reasons[0])));
  return notice("warn", h("details", h("summary", `${reasons.length} reasons why this will change`), bullets(reasons)));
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
