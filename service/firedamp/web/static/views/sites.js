// All sites: their totals, their state and their alerts.

import { get, getAll, session, setReachable, sitePath } from "../lib/api.js";
import { Clock, HOUR } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { count, duration, TONNES, tonnes } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { paced } from "../lib/schedule.js";
import { badge, card, empty, loader, pager, quantity, stat, status, table } from "../lib/ui.js";
import { siteName } from "../lib/words.js";
import { archivedSites } from "../undo/archive.js";
import { alertList } from "./alerts.js";
import { creditableAmount, emissionsNote, heldAmount } from "./credit.js";

const POLL_MS = 3000;
const RECENT_MS = 48 * HOUR; // twice the slowest cadence
const FILTER_FROM = 8;

export function sitesView(signal) {
  document.title = "Sites · Firedamp";
  const slot = h("div.stack");
  const filter = h("input", { type: "search", placeholder: "Find a site", "aria-label": "Find a site", hidden: true });
  const add = h("a.button", { href: "#/new", hidden: true }, "Set up a site");
  const simulated = new Map();
  const clocks = new Map();
  const clockOf = ({ timezone }) => clocks.get(timezone) ?? clocks.set(timezone, new Clock(timezone)).get(timezone);
  let titles;

  async function fetchSites(signal) {
    try {
      titles ??= new Map((await get("v1/protocols", {}, signal)).map(({ id, title }) => [id, title]));
      const [totals, alerts] = await Promise.all([get("v1/reductions", {}, signal), getAll("v1/alerts", {}, signal)]);
      const wanted = filter.value.trim().toLowerCase();
      const found = totals.sites.filter(({ site, name }) => `${site} ${name}`.toLowerCase().includes(wanted));
      const unknown = sitePages.shown(found).filter(({ site }) => !simulated.has(site));
      await Promise.all(
        unknown.map(async ({ site }) => simulated.set(site, (await get(sitePath(site))).document.simulated)),
      );
      setReachable(true);
      return { totals, found, alerts: alerts.items };
    } catch (error) {
      if (error.passing) setReachable(false);
      throw error;
    }
  }

  function draw({ totals, found, alerts }) {
    filter.hidden = totals.sites.length < FILTER_FROM;
    add.hidden = !totals.sites.length || !session.may("admin");
    if (!totals.sites.length) return firstSteps();
    const sites = new Map(totals.sites.map((site) => [site.site, site]));
    const open = (site) => alerts.filter((alert) => alert.site === site.site);
    const columns = [
      {
        title: "Site",
        kind: "lead",
        cell: (site) => identity(site, titles.get(site.protocol), simulated.get(site.site)),
      },
      { title: "Creditable", numeric: true, cell: creditable },
      { title: "Held", numeric: true, cell: held },
      { title: "Reductions", numeric: true, cell: (site) => quantity(tonnes(site.reductions_tco2e), TONNES) },
      { title: "State", cell: (site) => state(site, open(site)) },
      { title: "Alerts", cell: (site) => alertCount(site, open(site)) },
      { title: "Last reading", cell: (site) => (site.last_reading ? clockOf(site).exact(site.last_reading) : "–") },
      { title: "Period", cell: (site) => (site.from ? clockOf(site).days(site.from, site.to) : "–") },
    ];
    const placeOf = (alert) => ({
      clock: clockOf(sites.get(alert.site)),
      name: nameAndId(sites.get(alert.site)),
    });
    const known = alerts.filter((alert) => sites.has(alert.site));
    const rows = (some) => table(columns, some, { key: (site) => site.site });
    return [
      summary(totals, alerts, [...simulated.values()].some(Boolean)),
      h(
        "section.card.flush",
        { "aria-label": "Sites" },
        found.length ? sitePages(found, rows) : empty("No site matches"),
      ),
      known.length > 0 &&
        card(
          { title: "Open alerts" },
          alertPages(known, (some) => alertList(some, placeOf, load)),
        ),
    ];
  }

  const [sitePages, alertPages] = [pager(() => load()), pager(() => load())];
  const load = loader(slot, signal, fetchSites, draw);
  filter.oninput = load;
  const poll = setInterval(paced(load, signal), POLL_MS);
  signal.addEventListener("abort", () => clearInterval(poll));
  const heading = h("header.heading", h("h1", "Sites"), h("div.tools", filter, add));
  return { element: h("div.stack", heading, slot, archivedSites(signal, load)) };
}

const nameAndId = ({ site, name }) => (name && name !== site ? `${name} (${site})` : site);

function summary(totals, alerts, withSimulated) {
  const critical = alerts.filter((alert) => alert.severity === "critical").length;
  const note = `Each site's reporting period so far${withSimulated ? ", simulated sites included" : ""}`;
  return h(
    "dl.card.stats",
    stat(`Creditable at ${count(totals.sites.length, "site")}`, creditableAmount(totals), note, "hero"),
    stat("Held", heldAmount(totals)),
    stat("Reductions", quantity(tonnes(totals.reductions_tco2e), TONNES), emissionsNote(totals)),
    stat("Open alerts", alerts.length, critical > 0 && `${critical} critical`),
  );
}

function identity({ site, name, protocol }, title, simulated) {
  return [
    h("a.name", { href: siteLink(site) }, siteName(site, name, simulated)),
    simulated && badge("Simulated", "info"),
    h("p.note", h("code", site), " · ", title ?? protocol),
  ];
}

function state(site, alerts) {
  const silent = alerts.find((alert) => alert.kind === "site-silent");
  const recent = Date.now() - Date.parse(site.last_reading) < RECENT_MS;
  if (!site.last_reading) return status("No readings yet", "idle");
  if (silent) return status(`Silent for ${duration((Date.now() - Date.parse(silent.since)) / HOUR)}`, "bad");
  return recent ? status("Reporting", "good") : status("Not reporting", "idle");
}

function alertCount(site, alerts) {
  if (!alerts.length) return h("span.note", "None");
  const tone = alerts.some((alert) => alert.severity === "critical") ? "bad" : "warn";
  return h("a", { href: siteLink(site.site, "alerts") }, badge(count(alerts.length, "alert"), tone));
}

function creditable(site) {
  if (site.creditable_tonnes === null) return h("span.note", "Being worked out");
  return [h("strong", creditableAmount(site)), site.provisional.length > 0 && h("p.note", "Provisional")];
}

function held(site) {
  if (!site.held_tco2e) return h("span.note", site.held_tco2e === null ? "–" : "None");
  return h("a", { href: siteLink(site.site, "readiness") }, heldAmount(site));
}

function firstSteps() {
  if (!session.may("admin")) return h("div.card", empty("No sites yet", "Sign in with an admin key to set one up."));
  const start = h("a.button.primary", { href: "#/new" }, "Set up a site");
  return h("div.card", empty("No sites yet", "Start from a file of your logger's, or from an example.", start));
}
