// Opens the form for the record that a finding asks for, with what the finding already says filled in.

import { getAll } from "../lib/api.js";
import { addDays } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { notice, withCode } from "../lib/ui.js";
import { enter } from "./records.js";

/** @import { Finding, Site } from "../lib/findings.js" */

/** Their `date` is the day on which a period opens. Any other record's date or time is a fact that only a person knows. */
const OPENING_BALANCES = ["allowance-used", "carry-over", "held-over", "reported", "year-to-date"];
const SUBJECT_FIELDS = ["channel", "stream", "device"];

/**
 * By field: the values of its inputs, in their order.
 * @param {Site} site
 * @param {Finding} finding
 * @returns {Record<string, string[]>}
 */
function knownValues({ clock, document }, { code, subject, start, end, record }) {
  /** @type {(time: string) => string[]} */
  const moment = (time) => [clock.date(time), clock.timeOfDay(time).replace("00:00", "")];
  const day = clock.date(start);
  /** @type {Record<string, string[]>} */
  const values = { from: moment(start), to: moment(end), month: [day.slice(0, 7)], year: [day.slice(0, 4)] };
  // A running period ends at this minute, and a record that ended there would be missing again in the next.
  if (code === "record-missing") values.to = [addDays(clock.lastDate(end), 1)];
  if (OPENING_BALANCES.includes(record ?? "")) values.date = [day];
  for (const name of SUBJECT_FIELDS) {
    if (Object.hasOwn(document[`${name}s`] ?? {}, subject)) values[name] = [subject];
  }
  return values;
}

/**
 * @param {Site} site
 * @param {Finding} finding
 * @param {() => unknown} onAdded
 */
export async function enterMissing(site, finding, onAdded) {
  const { items } = await getAll(`${site.path}/records`, { limit: 5000 });
  /** @type {object[]} */
  const inDocument = site.document.records ?? [];
  const newestFirst = [...inDocument.map((record) => ({ record })), ...items].reverse();
  /** @type {HTMLDialogElement} */
  const dialog = await enter(site, newestFirst, onAdded, finding.record);
  dialog.querySelector("form")?.prepend(notice("info", h("p", finding.message, " ", withCode(finding.remedy))));
  for (const [name, values] of Object.entries(knownValues(site, finding))) {
    const inputs = dialog.querySelector(`[name="${name}"]`)?.closest(".field")?.querySelectorAll("input, select");
    for (const [n, input] of [...(inputs ?? [])].entries()) Object.assign(input, { value: values[n] ?? "" });
  }
  /** @type {HTMLElement | null} */
  const firstBlank = dialog.querySelector(":is(input, select):invalid");
  firstBlank?.focus();
}
