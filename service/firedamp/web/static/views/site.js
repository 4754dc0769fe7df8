// One site: its heading, its tabs, and the event stream that keeps them current.

import { get, sitePath } from "../lib/api.js";
import { Clock } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { follow } from "../lib/live.js";
import { siteLink } from "../lib/route.js";
import { paced } from "../lib/schedule.js";
import { badge, loader, status } from "../lib/ui.js";
import { siteName } from "../lib/words.js";
import { setupTab } from "../setup/tab.js";
import { archivedNotice } from "../undo/archive.js";
import { alertsTab } from "./alerts.js";
import { dataTab } from "./data.js";
import { lossesTab } from "./losses.js";
import { measurementsTab } from "./measurements.js";
import { overviewTab } from "./overview.js";
import { periodBar } from "./period-bar.js";
import { periodsTab } from "./periods.js";
import { readinessTab } from "./readiness.js";
import { recordsTab } from "./records.js";
import { statementTab } from "./statement.js";

// A tab is `(site, signal, route) => {element, live(state)?, refresh()?}`. `live` gets every state and must be quick;
// `refresh` is paced, and is called when stored data may have changed.
const TABS = new Map([
  ["overview", { title: "Overview", make: overviewTab, dated: true }],
  ["readiness", { title: "Readiness", make: readinessTab, dated: true }],
  ["measurements", { title: "Measurements", make: measurementsTab, dated: true }],
  ["losses", { title: "Losses", make: lossesTab, dated: true }],
  ["statement", { title: "Statement", make: statementTab, dated: true }],
  ["alerts", { title: "Alerts", make: alertsTab }],
  ["data", { title: "Data", make: dataTab }],
  ["records", { title: "Records", make: recordsTab }],
  ["periods", { title: "Periods", make: periodsTab }],
  ["setup", { title: "Setup", make: setupTab }],
]);

export function siteView(route, signal) {
  const element = h("div");
  const waiting = h("div.card");
  const loading = new AbortController();
  let show = null;
  signal.addEventListener("abort", () => loading.abort());
  element.append(waiting);
  loader(
    waiting,
    loading.signal,
    (signal) => fetchSite(route.site, signal),
    (site) => {
      loading.abort();
      show = frame(element, site, signal);
      show(route);
    },
  );
  return { element, show: (next) => (show ? show(next) : (route = next)) };
}

async function fetchSite(id, signal) {
  const [detail, protocols] = await Promise.all([get(sitePath(id), {}, signal), get("v1/protocols", {}, signal)]);
  const protocolTitle = protocols.find((protocol) => protocol.id === detail.protocol).title;
  return { ...detail, protocolTitle, path: sitePath(id), clock: new Clock(detail.timezone) };
}

function frame(element, site, signal) {
  const [heading, tabs, body] = [h("header"), h("nav.tabs", { "aria-label": "Site" }), h("div")];
  const bar = periodBar(site, signal);
  let route, state, tab;
  element.replaceChildren(h("div.stack", h("div", heading, tabs), bar.element, body));

  function drawFrame() {
    const { simulated } = site.document;
    patch(
      heading,
      h("p.crumbs", h("a", { href: "#/" }, "‹ All sites"), h("span.link-state", linkState(state))),
      h("h1", siteName(site.id, site.name, simulated), simulated && badge("Simulated", "info")),
      h(
        "p.meta",
        site.name && h("span", site.id),
        h("span", site.protocolTitle),
        h("span", `Times in ${site.timezone}`),
      ),
      archivedNotice(site, () => show(route)),
    );
    const tone = state?.alerts.some((alert) => alert.severity === "critical") ? "bad" : "warn";
    const tabLink = ([id, { title }]) =>
      h(
        "a",
        { href: siteLink(site.id, id, route.period), "aria-current": id === route.tab && "page" },
        title,
        id === "readiness" && !route.period && state?.total.held_tco2e > 0 && badge("Held", "held"),
        id === "alerts" && state?.alerts.length > 0 && badge(state.alerts.length, tone),
      );
    patch(tabs, [...TABS].map(tabLink));
  }

  function show(next) {
    route = TABS.has(next.tab) ? next : { ...next, tab: "overview" };
    const { title, make, dated } = TABS.get(route.tab);
    document.title = `${title} · ${site.name || site.id} · Firedamp`;
    tab?.life.abort();
    const life = new AbortController();
    tab = { life, ...make(site, life.signal, route) };
    tab.refresh &&= paced(tab.refresh, life.signal);
    const focusWasInside = body.contains(document.activeElement);
    body.replaceChildren(tab.element);
    bar.element.hidden = !dated;
    bar.show(route);
    drawFrame();
    if (state) tab.live?.(state);
    const current = tabs.querySelector("[aria-current]");
    tabs.scrollLeft = current.offsetLeft - (tabs.clientWidth - current.offsetWidth) / 2;
    if (focusWasInside) current.focus();
  }

  function onState(next) {
    const first = !state;
    state = next;
    drawFrame();
    bar.live(state);
    tab.live?.(state);
    if (!first || state.total.pending) tab.refresh?.();
  }

  signal.addEventListener("abort", () => tab.life.abort());
  follow(`${site.path}/live`, onState, signal);
  return show;
}

/** A site that sends nothing must not look live. */
function linkState(state) {
  if (!state) return status("Connecting", "idle");
  return state.readings.some((reading) => !reading.late) ? status("Live", "good") : status("No new readings", "idle");
}
