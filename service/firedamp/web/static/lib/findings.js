// Findings as the API gives them: their levels, their order, and the channels that they are about.

/**
 * @typedef {"excluded" | "held" | "due" | "note"} Level
 * @typedef {Level | "released"} Standing
 *
 * @typedef {object} Finding
 * @property {string} code
 * @property {Level} level
 * @property {string} subject
 * @property {string} start
 * @property {string} end
 * @property {number} tco2e
 * @property {string} section
 * @property {string} message
 * @property {string} remedy
 * @property {string | null} record The kind of record that would end it.
 * @property {{name: string, reason: string, attachments: string[]} | null} released
 *
 * @typedef {object} Totals
 * @property {number} baseline_tco2e
 * @property {number} project_tco2e
 * @property {number} reductions_tco2e
 * @property {number} held_tco2e
 * @property {number} creditable_tonnes
 *
 * @typedef {Totals & {from: string, to: string, findings: Finding[]}} Assessed A period's totals and findings.
 * @typedef {{from: string, to: string} | null} Period The days chosen, or null for the current reporting period.
 * @typedef {{stream: string | null, tags: string[]}} ChannelGroup
 *
 * @typedef {object} Site
 * @property {string} id
 * @property {string} name
 * @property {string | null} archived
 * @property {string} path
 * @property {string} timezone
 * @property {import("./clock.js").Clock} clock
 * @property {Record<string, any>} document
 */

/** @type {Record<Standing, {name: string, tone: string, effect: string}>} */
export const STANDINGS = {
  held: { name: "Held", tone: "held", effect: "not creditable" },
  excluded: { name: "Excluded", tone: "bad", effect: "left out of the reductions" },
  due: { name: "Due", tone: "warn", effect: "" },
  note: { name: "Note", tone: "plain", effect: "" },
  released: { name: "Released", tone: "good", effect: "released" },
};

/** @type {(finding: Finding) => Standing} */
export const standing = (finding) => (finding.released ? "released" : finding.level);

/** @type {(findings: Finding[], wanted: Standing) => Finding[]} */
export const withStanding = (findings, wanted) => findings.filter((finding) => standing(finding) === wanted);

/**
 * Findings of equal tonnes keep the API's order, which is by level.
 * @param {Finding[]} findings
 */
export const byTonnes = (findings) => findings.toSorted((a, b) => b.tco2e - a.tco2e);

/**
 * The channel that a finding names, or those of the stream or the device that it names.
 * @param {Site["document"]} document
 * @param {ChannelGroup[]} groups
 * @param {string} subject
 * @returns {string[]}
 */
export function channelsNamed({ channels, streams = {} }, groups, subject) {
  if (Object.hasOwn(channels, subject)) return [subject];
  const named = groups.filter(
    ({ stream }) => stream !== null && (stream === subject || [streams[stream].to].flat().includes(subject)),
  );
  return [...new Set(named.flatMap((group) => group.tags))];
}
