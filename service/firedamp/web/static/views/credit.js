// Creditable and held tonnes, in the same words wherever a total is shown.

import { h } from "../lib/dom.js";
import { withStanding } from "../lib/findings.js";
import { count, fixed, signed, TONNES, tonnes } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { badge, notice, quantity, stat } from "../lib/ui.js";

/** @import { Assessed, Finding, Period, Site, Totals } from "../lib/findings.js" */

/** @type {(totals: Totals) => HTMLElement} */
export const creditableAmount = (totals) => quantity(fixed(totals.creditable_tonnes, 0), TONNES);

/** @type {(totals: Totals) => HTMLElement} */
export const heldAmount = (totals) =>
  h("span", { class: totals.held_tco2e > 0 && "held-amount" }, quantity(tonnes(totals.held_tco2e), TONNES));

/** @type {(totals: Totals) => HTMLElement[]} */
export const emissionsNote = (totals) => [
  h("p", `Baseline ${tonnes(totals.baseline_tco2e)}`),
  h("p", `Project ${tonnes(totals.project_tco2e)}`),
];

/**
 * The three figures that lead a site's views.
 * @param {Site} site
 * @param {Period} period
 * @param {Assessed} assessed
 */
export function leadingStats(site, period, assessed) {
  const provisional = withStanding(assessed.findings, "due").length > 0;
  /** @type {(id: string, text: string) => HTMLElement} */
  const figure = (id, text) => quantity(h("span", { id }, text), TONNES);
  const held = h(
    "a",
    { href: siteLink(site.id, "readiness", period), class: assessed.held_tco2e > 0 && "held-amount" },
    figure("held", tonnes(assessed.held_tco2e)),
  );
  return [
    stat(
      ["Creditable", provisional && badge("Provisional", "warn")],
      figure("creditable", fixed(assessed.creditable_tonnes, 0)),
      site.clock.days(assessed.from, assessed.to),
      "hero",
    ),
    stat("Held", held, assessed.held_tco2e > 0 ? "In doubt" : "Nothing in doubt"),
    stat("Reductions", figure("total", tonnes(assessed.reductions_tco2e)), emissionsNote(assessed)),
  ];
}

/**
 * The same three, for a period that is closed or about to be.
 * @param {Totals} totals
 */
export const periodStats = (totals) => [
  stat("Creditable", creditableAmount(totals)),
  stat("Held", heldAmount(totals)),
  stat("Reductions", quantity(tonnes(totals.reductions_tco2e), TONNES)),
];

/**
 * Such as "1 hold, 2 records due".
 * @param {Finding[]} findings
 */
function tally(findings) {
  /** @type {[number, string, string?][]} */
  const counts = [
    [withStanding(findings, "held").length, "hold"],
    [withStanding(findings, "excluded").length, "exclusion"],
    [withStanding(findings, "due").length, "item of paperwork due", "items of paperwork due"],
    [withStanding(findings, "released").length, "released hold"],
    [withStanding(findings, "note").length, "note"],
  ];
  return counts
    .filter(([found]) => found > 0)
    .map((counted) => count(...counted))
    .join(", ");
}

/**
 * Counts a period's findings and leads to them.
 * @param {Site} site
 * @param {Period} period
 * @param {Finding[]} findings
 */
export function findingsNotice(site, period, findings) {
  if (!findings.length) return null;
  const open = findings.filter((finding) => !finding.released);
  const holding = open.some((finding) => finding.level === "held");
  const pressing = open.some((finding) => finding.level !== "note");
  const review = h("a.button", { href: siteLink(site.id, "readiness", period) }, "See the findings");
  return notice(holding ? "held" : pressing ? "warn" : "plain", h("p", `${tally(findings)}.`), review);
}

/**
 * What closing would freeze as held.
 * @param {Totals} preview
 */
export function heldAtClosing({ held_tco2e: held }) {
  const text = "They are frozen as not creditable. To count them after a later release, restate the period.";
  return held > 0 && notice("held", h("p", h("strong", `${tonnes(held)} ${TONNES} are held. `), text));
}

/** @typedef {{difference_tco2e: number, held_difference_tco2e: number, creditable_difference_tonnes: number}} Change */

/** @type {(period: Change) => boolean} */
export const hasChanged = (period) => period.difference_tco2e !== 0 || period.held_difference_tco2e !== 0;

/**
 * How a closed period would come out today. A release moves what is creditable and leaves the reductions alone.
 * @param {Change} period
 */
export function changeStat(period) {
  if (!hasChanged(period)) return stat("Difference today", "None");
  const creditable = period.creditable_difference_tonnes;
  return stat(
    ["Difference today", badge("Changed", "warn")],
    quantity(`${creditable > 0 ? "+" : ""}${fixed(creditable, 0)}`, `${TONNES} creditable`),
    `Reductions ${signed(period.difference_tco2e)}, held ${signed(period.held_difference_tco2e)}`,
  );
}
