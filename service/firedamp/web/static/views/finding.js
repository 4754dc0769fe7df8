// One finding in words: what was found, the tonnes at stake, and the remedy or the release.

import { evidenceLinks } from "../access/evidence.js";
import { h } from "../lib/dom.js";
import { byTonnes, STANDINGS, standing } from "../lib/findings.js";
import { count, label, TONNES, tonnes } from "../lib/format.js";
import { badge, quantity, withCode } from "../lib/ui.js";

/** @import { Finding, Site } from "../lib/findings.js" */

const FROZEN_SHOWN = 100;

/**
 * Whole days are given as days.
 * @param {Site["clock"]} clock
 * @param {Finding} finding
 */
export function stretchName(clock, { start, end }) {
  const wholeDays = start !== end && [start, end].every((time) => clock.timeOfDay(time) === "00:00");
  return wholeDays ? clock.days(start, end) : clock.interval(start, end);
}

/** @type {(site: Site, released: NonNullable<Finding["released"]>) => unknown} */
function releasedBy(site, { name, reason, attachments }) {
  return [h("p.said", h("strong", `Released by ${name}: `), reason), evidenceLinks(site, attachments)];
}

/**
 * @param {Site} site
 * @param {Finding} finding
 * @param {unknown} [tools] Buttons to stand under it.
 */
export function findingText(site, finding, tools) {
  const { name, tone, effect } = STANDINGS[standing(finding)];
  const about = [stretchName(site.clock, finding), finding.section].map((text) => h("span", text));
  return h(
    "div.finding",
    { class: tone },
    h("h3", label(finding.code), !finding.code.includes(finding.subject) && ` · ${finding.subject}`, badge(name, tone)),
    effect && h("p.stake", h("strong", quantity(tonnes(finding.tco2e), TONNES)), " ", h("span.note", effect)),
    h(
      "div.words",
      h("p", finding.message),
      finding.released ? releasedBy(site, finding.released) : h("p", h("strong", "Remedy: "), withCode(finding.remedy)),
      h("p.meta", about, h("code", finding.code)),
    ),
    tools && h("div.tools", tools),
  );
}

/**
 * The findings that a closed period was frozen with.
 * @param {Site} site
 * @param {Finding[]} findings
 */
export function frozenFindings(site, findings) {
  if (!findings.length) return null;
  const shown = byTonnes(findings).slice(0, FROZEN_SHOWN);
  return h(
    "details.fold.frozen",
    h("summary", `${count(findings.length, "finding")} when it was frozen`),
    h(
      "ul.findings",
      shown.map((finding) => h("li", findingText(site, finding))),
    ),
    findings.length > shown.length && h("p.note", `These are the ${shown.length} largest. The workbook has them all.`),
  );
}
