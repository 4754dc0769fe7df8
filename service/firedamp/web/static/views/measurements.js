// Each channel over time, from days down to single readings, and the calendar of data availability.

import { calendar, COMPLETE } from "../charts/calendar.js";
import { Chart } from "../charts/chart.js";
import { channelGroups, fetchChannels, resolution } from "../charts/channels.js";
import { Zoom } from "../charts/zoom.js";
import { select } from "../forms/form.js";
import { download, get, getAll, session } from "../lib/api.js";
import { addDays, HOUR, monthStart } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { label, unit } from "../lib/format.js";
import { action, card, empty, loader } from "../lib/ui.js";
import { excludingMode } from "../undo/excluding.js";

const SETTLE_MS = 180;
const CALENDAR_MONTHS = 36;
export const RESOLUTIONS = { day: "Daily means", hour: "Hourly means", raw: "Single readings, as sent" };

export function measurementsTab(site, signal, route) {
  const element = h("div.card");
  const loading = new AbortController();
  const tab = { element: h("div", element), refresh: () => inner?.() };
  let inner;
  signal.addEventListener("abort", () => loading.abort());
  const fetchPeriod = (signal) => route.period ?? get(`${site.path}/reductions`, {}, signal);
  loader(element, loading.signal, fetchPeriod, ({ from, to }) => {
    loading.abort();
    const [start, end] = [site.clock.instant(from), site.clock.instant(to)];
    if (start >= end) return empty("This period has not begun");
    inner = measurements(tab.element, site, signal, route, start, end);
    return null;
  });
  return tab;
}

function measurements(element, site, signal, { period, query }, start, end) {
  const { clock } = site;
  const groups = channelGroups(site.document);
  const chooser = select(
    groups.map((group, n) => [n, group.name]),
    { "aria-label": "Channels", onchange },
  );
  const [caption, controls, state, figures, days] = [
    h("p.note"),
    h("div.segments"),
    h("div"),
    h("div.figures"),
    h("div"),
  ];
  const zoom = new Zoom(start, end, zoomed);
  let charts, chartsLife, settling;
  const tags = () => groups[chooser.selectedIndex].tags;
  const step = () => resolution(site.document, tags(), zoom.span);
  const reload = () => Promise.all([loadCharts(), loadDays()]);
  const excluding = excludingMode(site, () => charts, reload);

  function onchange() {
    regroup();
    excluding.stop();
    reload();
  }

  function regroup() {
    chartsLife?.abort();
    chartsLife = new AbortController();
    charts = new Map(tags().map((tag) => [tag, channelChart(site, tag, zoom, chartsLife.signal)]));
    figures.replaceChildren(...[...charts.values()].map(({ figure }) => figure));
  }

  function zoomed() {
    drawControls();
    charts.forEach(({ chart }) => chart.draw({ from: zoom.from, to: zoom.to }));
    figures.classList.add("waiting");
    clearTimeout(settling);
    settling = setTimeout(() => loadCharts(), SETTLE_MS);
  }

  function drawControls() {
    const button = (text, name, onclick, idle) =>
      h("button.button", { onclick, title: name, "aria-label": name, "aria-disabled": idle && "true" }, text);
    patch(
      controls,
      button("‹", "Earlier", () => zoom.pan(-1), zoom.from === zoom.start),
      button("−", "Zoom out", () => zoom.wider(), zoom.whole),
      button("+", "Zoom in", () => zoom.closer(), zoom.closest),
      button("›", "Later", () => zoom.pan(1), zoom.to === zoom.end),
      button("Reset", "Reset zoom", zoom.reset, zoom.whole),
    );
  }

  function drawCharts({ step, models, truncated }) {
    charts.forEach(({ chart }, tag) => chart.draw({ from: zoom.from, to: zoom.to, ...models.get(tag) }));
    figures.classList.remove("waiting");
    const range = step === "raw" ? clock.interval(zoom.from, zoom.to) : clock.days(zoom.from, zoom.to);
    patch(caption, h("strong", RESOLUTIONS[step]), ` · ${range}`, truncated && " · too many to draw them all; zoom in");
    drawControls();
    return null;
  }

  function pickDay(date) {
    zoom.show(clock.instant(date), clock.instant(addDays(date, 1)));
    element.scrollIntoView();
  }

  function exportCsv() {
    const range = { from: new Date(zoom.from).toISOString(), to: new Date(zoom.to).toISOString(), format: "csv" };
    if (step() === "raw") return download(`${site.path}/readings`, { ...range, tag: tags() });
    return download(`${site.path}/rollups`, { ...range, by: "channel", step: step() });
  }

  chooser.selectedIndex = Math.max(
    0,
    groups.findIndex((group) => (query.tag ? group.tags.includes(query.tag) : group.stream === query.stream)),
  );
  regroup();
  drawControls();
  if (Number(query.start) < Number(query.end)) {
    const margin = Math.max(HOUR, (query.end - query.start) / 2);
    zoom.show(Number(query.start) - margin, Number(query.end) + margin);
    clearTimeout(settling);
  }
  const loadCharts = loader(
    state,
    signal,
    (signal) => fetchChannels(site, tags(), zoom.from, zoom.to, signal),
    drawCharts,
  );
  const loadDays = loader(
    days,
    signal,
    (signal) => availability(site, tags(), zoom, signal),
    (found) => drawAvailability(found, pickDay),
  );
  signal.addEventListener("abort", () => chartsLife.abort());

  const key = (kind, text) => h("li", h("i", { class: kind }), text);
  const legend = h(
    "ul.legend",
    key("substituted", "Substituted"),
    key("uncredited", "Not credited"),
    key("held", "Held"),
    key("fault", "Not valid"),
  );
  const help = h("p.note", "Drag or pinch to zoom. Keys: + and − zoom, arrows read values, Shift and arrows move.");
  const tools = h("div.tools", controls, action("CSV", exportCsv, { class: "download" }));
  const exclude = session.may("operate") && excluding.button;
  const note = "The share of each day with valid readings, for the worst of these channels. Choose a day to see it.";
  element.replaceChildren(
    h(
      "div.stack",
      h(
        "section.card",
        { "aria-label": "Charts" },
        h("header.sticky", h("div.chooser", chooser, exclude, caption), tools),
        excluding.help,
        state,
        figures,
        h("footer", legend, help),
      ),
      card({ title: "Data availability", note }, days),
    ),
  );
  return () => {
    if (!period) zoom.extend(Date.now());
    return reload();
  };
}

export function channelChart(site, tag, zoom, signal) {
  const channel = site.document.channels[tag];
  const name = `${label(channel.measures)}, ${tag}`;
  const height = channel.measures === "status" ? 96 : 150;
  const chart = new Chart({ name, height, clock: site.clock, zoom, signal });
  const devices = Object.keys(site.document.devices ?? {}).filter(
    (device) => site.document.devices[device].operating === tag,
  );
  const signals = devices.length > 0 && `operating signal of ${devices.join(", ")}`;
  const about = [tag, channel.description, signals, channel.totalizer && "a totalizer: means are of its steps"].filter(
    Boolean,
  );
  const caption = h(
    "figcaption",
    h("strong", label(channel.measures)),
    h("span.unit", unit(channel.unit)),
    h("span.note", about.join(" · ")),
  );
  return { chart, figure: h("figure", caption, chart.element) };
}

/** The first and the last day, and the worst channel of each day that has begun. */
async function availability({ clock, path, document }, tags, { start, end }, signal) {
  const last = clock.lastDate(end);
  const from = [clock.date(start), monthStart(last, 1 - CALENDAR_MONTHS)].sort()[1];
  const only = tags.filter((tag) => document.channels[tag].every !== "sample");
  const { items } = await getAll(
    `${path}/rollups`,
    { from, to: addDays(last, 1), by: "channel", only, drift: false },
    signal,
  );
  const days = new Map();
  for (let date = from; date <= last && date <= clock.date(); date = addDays(date, 1)) days.set(date, { share: 0 });
  for (const { date, channel: tag, availability: share } of items) {
    const worst = days.get(date);
    if (worst && share !== null && (!worst.tag || share < worst.share)) days.set(date, { share, tag });
  }
  const whole = (tag) => items.filter((row) => row.channel === tag && row.availability >= COMPLETE).length;
  return { from, last, days, complete: only.map((tag) => [tag, whole(tag)]) };
}

function drawAvailability({ from, last, days, complete }, onPick) {
  const row = ([tag, whole]) =>
    h("li", h("span", tag), h("span", h("strong", whole), h("span.note", ` of ${days.size}`)));
  const tally = h("div", h("h3", "Complete days"), h("ul.rows", complete.map(row)));
  return h("div.availability", h("div", calendar(from, last, days, onPick)), tally);
}
