// Releases a hold, and withdraws a release.

import { evidencePicker } from "../access/evidence.js";
import { dialog, field } from "../forms/form.js";
import { signature } from "../forms/signing.js";
import { timeInput } from "../forms/time.js";
import { getAll, post } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { withStanding } from "../lib/findings.js";
import { count, TONNES, tonnes } from "../lib/format.js";
import { notice, toast } from "../lib/ui.js";
import { withdraw } from "./records.js";

/** @import { Finding, Site } from "../lib/findings.js" */

const MEANING =
  "A release says that these tonnes are sound, and you answer for it. They become creditable, unless another hold " +
  "covers the same hours. Your name, your reason and the tonnes stay in the statement and the report for the verifier.";

/**
 * @param {Site["clock"]} clock
 * @param {Finding} finding
 * @param {string} from
 * @param {string} to
 */
function overlaps(clock, finding, from, to) {
  return clock.instant(from) < clock.instant(finding.end) && clock.instant(to) > clock.instant(finding.start);
}

/**
 * @param {Site} site
 * @param {Finding} hold
 * @param {Finding[]} findings All of the period's, since a longer time may lift several.
 * @param {() => unknown} onReleased
 */
export function releaseHold(site, hold, findings, onReleased) {
  const { clock } = site;
  const { code, subject } = hold;
  const alike = withStanding(findings, "held").filter((other) => other.code === code && other.subject === subject);
  const from = timeInput(clock, "from", { exact: hold.start });
  const to = timeInput(clock, "to", { exact: hold.end });
  const signed = signature();
  const evidence = evidencePicker(site);
  const reach = h("p.note", { "aria-live": "polite" });
  const lifted = () => alike.filter((other) => overlaps(clock, other, from.read(), to.read()));

  function drawReach() {
    const several = alike.length > 1 && from.read() && to.read();
    patch(
      reach,
      `Times are in ${site.timezone}. Whatever lies outside them stays held. `,
      several && h("strong", `They reach ${lifted().length} of ${count(alike.length, "such hold")} on ${subject}.`),
    );
  }

  async function submit() {
    if (clock.instant(to.read()) <= clock.instant(from.read())) throw new Error("The end must come after the start.");
    if (!lifted().length) throw new Error("That time lies outside the hold, so nothing would be released.");
    const who = signed.read();
    const record = { kind: "release", code, subject, from: from.read(), to: to.read(), ...who };
    await post(`${site.path}/records`, { json: { ...record, ...(await evidence.upload(who)) } });
    toast("The release is on record.");
    onReleased();
  }

  drawReach();
  const content = [
    notice("held", h("p", h("strong", `${tonnes(hold.tco2e)} ${TONNES} are held. `), hold.message)),
    h("p", MEANING),
    signed.element,
    evidence.element,
    h("div.fields", { oninput: drawReach }, field("From", from.element), field("Until", to.element)),
    reach,
  ];
  dialog("Release a hold", content, "Release", submit);
}

/**
 * @param {Site["clock"]} clock
 * @param {Record<string, any>} record
 * @param {Finding} finding
 */
function lifts(clock, record, finding) {
  const named = record.kind === "release" && record.code === finding.code && record.subject === finding.subject;
  return named && overlaps(clock, finding, record.from, record.to);
}

/**
 * Such a release is taken back by changing the document.
 * @param {Site} site
 * @param {Finding} finding
 */
export function releasedInDocument({ clock, document }, finding) {
  /** @type {Record<string, any>[]} */
  const records = document.records ?? [];
  return records.some((record) => lifts(clock, record, finding));
}

/**
 * @param {Site} site
 * @param {Finding} finding
 * @param {() => unknown} onWithdrawn
 */
export async function withdrawRelease(site, finding, onWithdrawn) {
  /** @type {{items: {withdrawn: unknown, record: Record<string, any>}[]}} */
  const { items } = await getAll(`${site.path}/records`, { limit: 5000 });
  // Of two releases for the same time, the first stands.
  const row = items.find(({ withdrawn, record }) => !withdrawn && lifts(site.clock, record, finding));
  if (row) return withdraw(site, row, onWithdrawn);
  onWithdrawn();
  throw new Error("That release is no longer among the posted records.");
}
