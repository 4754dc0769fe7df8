// What a verifier asks about the readings behind a statement: the gaps' causes, the extremes, and what was not used.

import { h } from "../lib/dom.js";
import { count, duration, fixed, number, sentence, unit } from "../lib/format.js";
import { card, empty, quantity, table } from "../lib/ui.js";

/** @import { Site } from "../lib/findings.js" */
/**
 * @typedef {{hours: number, values: number, mean: number | null, standard_deviation: number | null}} Window
 * @typedef {{tag: string, cause: string, causes: Record<string, number>, window: Window | null}} Gap
 * @typedef {{tag: string, unit: string, valid_hours: number} & Record<Extreme, number | null>} Channel
 * @typedef {"lowest" | "mean" | "highest"} Extreme
 * @typedef {{tag: string, first: string, last: string, instants: number, difference: number}} Conflict
 * @typedef {{source: string, rows: number, reason: string}} Unread
 */
/**
 * @template Row
 * @typedef {{title: string, kind?: string, numeric?: boolean, cell: (row: Row) => unknown}} Column
 */

/** @type {Record<string, string>} */
const GAP_CAUSES = {
  "no-reading": "No reading",
  "bad-quality": "Bad quality",
  "out-of-range": "Out of range",
  excluded: "Excluded",
};

/** @param {Gap} gap */
export function gapCause({ cause, causes }) {
  const parts = Object.entries(causes).sort((a, b) => b[1] - a[1]);
  if (parts.length < 2) return GAP_CAUSES[cause] ?? cause;
  return parts.map(([name, hours]) => h("p", `${GAP_CAUSES[name] ?? name}, ${duration(hours)}`));
}

/**
 * The measured values on which a substitute rests.
 * @param {Gap} gap
 */
export function gapWindow({ window }) {
  if (!window) return null;
  const { values, mean, standard_deviation: deviation } = window;
  const statistics = [
    `${count(values, "value")} within ${duration(window.hours)}`,
    mean !== null && `mean ${number(mean, 5)}`,
    deviation !== null && `standard deviation ${number(deviation, 3)}`,
  ];
  return h("p.note", statistics.filter(Boolean).join(", "));
}

/** @param {Channel[]} channels */
function channelsCard(channels) {
  /** @type {(key: Extreme) => Column<Channel>} */
  const value = (key) => ({
    title: sentence(key),
    numeric: true,
    cell: (channel) => (channel[key] === null ? "–" : quantity(number(channel[key], 5), unit(channel.unit))),
  });
  /** @type {Column<Channel>[]} */
  const columns = [
    { title: "Channel", kind: "lead", cell: (channel) => h("strong", channel.tag) },
    { title: "Valid for", numeric: true, cell: (channel) => duration(channel.valid_hours) },
    value("lowest"),
    value("mean"),
    value("highest"),
  ];
  const note = "The period's valid slots, as metered.";
  return channels.length > 0 && card({ title: "Channels", note, kind: "flush" }, table(columns, channels));
}

/**
 * @param {Site["clock"]} clock
 * @param {Conflict[]} conflicts
 */
function conflictTable(clock, conflicts) {
  /** @type {Column<Conflict>[]} */
  const columns = [
    { title: "Channel in conflict", kind: "lead", cell: (conflict) => h("strong", conflict.tag) },
    { title: "First", cell: (conflict) => clock.moment(conflict.first) },
    { title: "Last", cell: (conflict) => clock.moment(conflict.last) },
    { title: "Readings", numeric: true, cell: (conflict) => fixed(conflict.instants, 0) },
    { title: "Widest difference", numeric: true, cell: (conflict) => `${number(100 * conflict.difference, 3)}%` },
  ];
  return conflicts.length > 0 && table(columns, conflicts);
}

/** @param {Unread[]} unreadable */
function unreadTable(unreadable) {
  /** @type {Column<Unread>[]} */
  const columns = [
    { title: "Unreadable in", kind: "lead", cell: (unread) => h("strong", unread.source) },
    { title: "Why", cell: (unread) => sentence(unread.reason) },
    { title: "Rows", numeric: true, cell: (unread) => fixed(unread.rows, 0) },
  ];
  return unreadable.length > 0 && table(columns, unreadable);
}

/**
 * @param {Site} site
 * @param {{channels: Channel[], conflicts: Conflict[], unreadable: Unread[]}} statement
 */
export function qualityCards({ clock }, { channels, conflicts, unreadable }) {
  const clean = !conflicts.length && !unreadable.length;
  return [
    channelsCard(channels),
    card(
      { title: "Conflicts and unreadable rows", kind: "flush" },
      clean ? empty("None in this period") : [conflictTable(clock, conflicts), unreadTable(unreadable)],
    ),
  ];
}
