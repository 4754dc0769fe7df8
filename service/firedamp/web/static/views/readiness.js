// How ready a period is for its verifier: every finding by the tonnes at stake, and what can be done about it.

import { fetchAttachments } from "../access/evidence.js";
import { get, session } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { byTonnes, STANDINGS, standing } from "../lib/findings.js";
import { fixed, label } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { action, empty, loader, notice } from "../lib/ui.js";
import { doubtedStretch, exclude } from "../undo/excluding.js";
import { leadingStats } from "./credit.js";
import { findingText } from "./finding.js";
import { chartedTags, findingChart } from "./finding-chart.js";
import { enterMissing } from "./missing-record.js";
import { releasedInDocument, releaseHold, withdrawRelease } from "./releasing.js";

/** @import { Assessed, Finding, Period, Site } from "../lib/findings.js" */

const PAGE = 25;
const SEARCH_FROM = 8;
const OVERLAPS = "Largest first. Findings can cover the same hours, so their tonnes may add up to more than is held.";

/**
 * @param {Site} site
 * @param {AbortSignal} signal
 * @param {{period: Period}} route
 */
export function readinessTab(site, signal, { period }) {
  const summary = h("div.card");
  const levels = h("div.levels", { role: "group", "aria-label": "Level" });
  const search = h("input", { type: "search", placeholder: "Find", "aria-label": "Find a finding", oninput: narrow });
  /** @type {HTMLElement} */
  const list = h("ul.findings");
  const foot = h("div");
  const heading = h("header", h("div", h("h2", "Findings"), h("p.note", OVERLAPS)), h("div.tools", levels, search));
  const card = h("section.card", { "aria-label": "Findings", hidden: true }, heading, list, foot);

  /** @type {Map<string, Finding>} */
  let findings = new Map();
  /** @type {Map<string, ReturnType<typeof findingItem>>} */
  const items = new Map();
  let chosenLevel = "all";
  let shown = PAGE;
  let firstDraw = true;

  function narrow() {
    shown = PAGE;
    drawList();
  }

  /** @param {Finding} finding */
  function matches(finding) {
    const text = [finding.code, label(finding.code), finding.subject, finding.message, finding.section].join(" ");
    const found = text.toLowerCase().includes(search.value.trim().toLowerCase());
    return found && (chosenLevel === "all" || chosenLevel === standing(finding));
  }

  function drawLevels() {
    const all = [...findings.values()];
    const buttons = Object.entries({ all: { name: "All" }, ...STANDINGS }).map(([level, { name }]) => {
      const found = all.filter((finding) => level === "all" || level === standing(finding)).length;
      function onclick() {
        chosenLevel = level;
        narrow();
      }
      const attributes = { onclick, "data-key": level, "aria-pressed": String(level === chosenLevel) };
      return (found > 0 || level === chosenLevel) && h("button.button", attributes, `${name} ${fixed(found, 0)}`);
    });
    patch(levels, buttons);
  }

  // A chart holds state, so the items are kept and put in order here, and not drawn anew by `patch`.
  function drawList() {
    const matching = [...findings].filter(([, finding]) => matches(finding));
    const page = new Map(matching.slice(0, shown));
    for (const [key, item] of items) {
      if (page.has(key)) continue;
      item.remove();
      items.delete(key);
    }
    for (const [n, [key, finding]] of [...page].entries()) {
      const item = items.get(key) ?? findingItem(site, period, toolsFor);
      items.set(key, item);
      item.show(finding);
      if (firstDraw && n === 0 && finding.tco2e > 0) item.toggleChart();
      if (list.children[n] !== item.element) list.insertBefore(item.element, list.children[n] ?? null);
    }
    function more() {
      shown *= 4;
      drawList();
    }
    const left = matching.length - page.size;
    patch(
      foot,
      !matching.length && empty("No finding matches"),
      left > 0 && h("p.more", action(`Show more (${left} left)`, more)),
    );
    search.hidden = findings.size < SEARCH_FROM && !search.value;
    drawLevels();
  }

  /** @param {Finding} finding */
  function toolsFor(finding) {
    if (finding.released && releasedInDocument(site, finding)) return h("span.note", "Released in the site document");
    if (!session.may("operate")) return null;
    if (finding.released) return action("Withdraw the release", () => withdrawRelease(site, finding, refresh));
    const release = () => releaseHold(site, finding, [...findings.values()], refresh);
    const doubted = doubtedStretch(site, finding);
    const kind = finding.record !== "exclusion" && finding.record;
    const record = kind && `Enter the ${kind.replaceAll("-", " ")} record`;
    const fromRecord = ["release-unused", "readings-excluded"].includes(finding.code);
    return [
      finding.level === "held" && action("Release", release),
      doubted && action("Exclude", () => exclude(site, doubted, refresh)),
      record && action(record, () => enterMissing(site, finding, refresh)),
      finding.code === "readings-conflict" && h("a", { href: siteLink(site.id, "data", period) }, "See the conflicts"),
      fromRecord && h("a", { href: siteLink(site.id, "records", period) }, "See the records"),
    ];
  }

  /** @param {Assessed} assessed */
  function draw(assessed) {
    findings = keyed(byTonnes(assessed.findings));
    card.hidden = !findings.size;
    drawList();
    firstDraw = false;
    return [h("dl.stats", leadingStats(site, period, assessed)), allClear(assessed.findings)];
  }

  /** @type {(attempt: AbortSignal) => Promise<Assessed>} */
  async function fetchFindings(attempt) {
    /** @type {Assessed} */
    const assessed = await get(`${site.path}/findings`, period ?? {}, attempt);
    if (assessed.findings.some(({ released }) => released?.attachments.length)) await fetchAttachments(site, attempt);
    return assessed;
  }

  /** @type {() => Promise<void>} */
  const refresh = loader(summary, signal, fetchFindings, draw);
  signal.addEventListener("abort", () => {
    for (const item of items.values()) item.remove();
  });
  return { element: h("div.stack", summary, card), refresh };
}

/** @param {Finding[]} findings */
function allClear(findings) {
  if (findings.some((finding) => !finding.released && finding.level !== "note")) return null;
  const title = findings.length ? "Nothing needs doing. " : "No findings. ";
  return notice("good", h("p", h("strong", title), "Nothing is held or excluded, and no paperwork is due."));
}

/**
 * Findings have no id. This key lasts while one grows, is released or changes its place in the list.
 * @param {Finding[]} findings
 */
function keyed(findings) {
  /** @type {Map<string, Finding>} */
  const byKey = new Map();
  for (const finding of findings) {
    let key = JSON.stringify([finding.code, finding.subject, finding.start]);
    while (byKey.has(key)) key += "+";
    byKey.set(key, finding);
  }
  return byKey;
}

/**
 * One item of the list, with its chart while that is open.
 * @param {Site} site
 * @param {Period} period
 * @param {(finding: Finding) => unknown} toolsFor
 */
function findingItem(site, period, toolsFor) {
  const text = h("div");
  /** @type {HTMLElement} */
  const element = h("li", text);
  /** @type {Finding} */
  let finding;
  /** @type {(ReturnType<typeof findingChart> & {life: AbortController}) | null} */
  let chart = null;

  function toggleChart() {
    if (chart) {
      chart.life.abort();
      chart.element.remove();
      chart = null;
    } else if (chartedTags(site, finding).length) {
      const life = new AbortController();
      chart = { life, ...findingChart(site, finding, life.signal) };
      element.append(chart.element);
    }
    show(finding);
  }

  /** @param {Finding} current */
  function show(current) {
    finding = current;
    const [tag] = chartedTags(site, finding);
    const stretch = { ...period, tag, start: site.clock.instant(finding.start), end: site.clock.instant(finding.end) };
    const toggle = { onclick: toggleChart, "data-key": "chart", "aria-expanded": String(Boolean(chart)) };
    const tools = [
      toolsFor(finding),
      tag && h("button.button.disclose", toggle, "Chart"),
      chart && h("a", { href: siteLink(site.id, "measurements", stretch) }, "Zoom in Measurements"),
    ];
    patch(text, findingText(site, finding, tools));
    chart?.show(finding);
  }

  function remove() {
    chart?.life.abort();
    element.remove();
  }

  return { element, show, toggleChart, remove };
}
