// Chooses the period, and points to the readings when it holds none.

import { get, getAll, session } from "../lib/api.js";
import { addDays, dayName, isDate, monthStart } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { siteLink } from "../lib/route.js";
import { paced } from "../lib/schedule.js";
import { notice, toast } from "../lib/ui.js";

export function periodBar(site, signal) {
  const { clock } = site;
  const presets = h("select", { "aria-label": "Period", onchange: () => go(choices()[presets.selectedIndex].period) });
  const dateInput = (name) =>
    h("input", { type: "date", required: true, min: "1990-01-01", max: "2199-12-31", "aria-label": name });
  const [first, last] = [dateInput("First day"), dateInput("Last day")];
  const hint = h("div.hint-slot");
  let route, total, firstReading;
  let closed = [];

  const go = (period) => (location.hash = siteLink(site.id, route.tab, period));
  const current = () => total?.from && { from: clock.date(total.from), to: addDays(clock.lastDate(total.to), 1) };
  const readings = () =>
    firstReading &&
    total?.last_reading && { from: clock.date(firstReading), to: addDays(clock.date(total.last_reading), 1) };
  const same = (a, b) => a?.from === b?.from && a?.to === b?.to;

  function choices() {
    const today = clock.date();
    const to = addDays(today, 1);
    const listed = [
      { text: "This reporting period", period: null },
      { text: "Last 7 days", period: { from: addDays(to, -7), to } },
      { text: "Last 30 days", period: { from: addDays(to, -30), to } },
      { text: "Last month", period: { from: monthStart(today, -1), to: monthStart(today) } },
      { text: "Last 365 days", period: { from: addDays(to, -365), to } },
      readings() && { text: "All readings", period: readings() },
      ...closed.map(({ from, to }) => ({ text: `Closed: ${clock.days(from, to)}`, period: { from, to } })),
    ].filter(Boolean);
    const known = listed.some(({ period }) => same(period, route.period));
    return known ? listed : [...listed, { text: "Chosen days", period: route.period }];
  }

  function draw() {
    const listed = choices();
    patch(
      presets,
      listed.map(({ text }) => h("option", text)),
    );
    if (!same(listed[presets.selectedIndex].period, route.period)) {
      presets.selectedIndex = listed.findIndex(({ period }) => same(period, route.period));
    }
    patch(hint, guidance(route.period ?? current()));
  }

  function fillDates() {
    const period = route.period ?? current();
    if (period) [first.value, last.value] = [period.from, addDays(period.to, -1)];
  }

  function guidance(period) {
    if (!total) return null;
    if (!total.last_reading) {
      const upload = session.may("ingest") && h("a.button", { href: siteLink(site.id, "data") }, "Upload a file");
      return notice(
        "info",
        h("p", h("strong", "This site has no readings yet. "), "Connect its gateway, or upload a logger's file."),
        upload,
      );
    }
    const held = readings();
    if (!period || !held || (held.from < period.to && held.to > period.from)) return null;
    const text = `They run from ${dayName(held.from)} to ${dayName(addDays(held.to, -1))}.`;
    const jump = h("a.button.primary", { href: siteLink(site.id, route.tab, held) }, "Show those days");
    return notice("info", h("p", h("strong", "No readings in this period. "), text), jump);
  }

  async function look() {
    try {
      const [extent, periods] = await Promise.all([
        get(`${site.path}/rollups`, { by: "channel", limit: 1, drift: false }, signal),
        getAll(`${site.path}/periods`, {}, signal),
      ]);
      [firstReading, closed] = [extent.from !== extent.to ? extent.from : null, periods.items];
      draw();
    } catch (error) {
      if (!signal.aborted && !error.passing) throw error; // the tab below reports an outage
    }
  }

  function onsubmit(event) {
    event.preventDefault();
    if (isDate(first.value) && last.value >= first.value) go({ from: first.value, to: addDays(last.value, 1) });
    else toast("The last day cannot lie before the first.", "bad");
  }

  const lookAgain = paced(look, signal);
  const dates = h("div.dates", first, h("span", { "aria-hidden": "true" }, "–"), last, h("button.button", "Show"));
  return {
    element: h("div.period", h("form", { onsubmit }, presets, dates), hint),
    show(next) {
      route = next;
      fillDates();
      draw();
      lookAgain();
    },
    live(state) {
      const before = current();
      total = state.total;
      if (!same(before, current()) && !route.period) fillDates();
      if (total.last_reading && !firstReading) lookAgain();
      draw();
    },
  };
}
