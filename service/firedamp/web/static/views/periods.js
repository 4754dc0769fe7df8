// Closed periods: their files, how they would come out today, and their restatement.

import { fetchAttachments } from "../access/evidence.js";
import { giveVerifierAccess, managesKeys } from "../access/new-key.js";
import { dialog, reasonField, reasonInput } from "../forms/form.js";
import { get, getAll, post, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, fixed, number, sentence, signed, TONNES, tonnes, unit } from "../lib/format.js";
import {
  action,
  bullets,
  card,
  downloadButton,
  empty,
  facts,
  loader,
  notice,
  quantity,
  table,
  toast,
} from "../lib/ui.js";
import { closePeriod } from "./closing.js";
import { changeStat, creditableAmount, hasChanged, heldAmount, periodStats } from "./credit.js";
import { frozenFindings } from "./finding.js";

export function periodsTab(site, signal) {
  const slot = h("div.stack");
  const opened = new Set();
  let periods = [];

  async function fetchPeriods(signal) {
    const { items } = await getAll(`${site.path}/periods`, {}, signal);
    if (opened.size) await fetchAttachments(site, signal);
    // Working out a difference's causes reads the period's readings, so only the periods that are open ask for it.
    return Promise.all(items.map((p) => (opened.has(p.id) ? get(`${site.path}/periods/${p.id}`, {}, signal) : p)));
  }

  function toggle({ id }) {
    if (!opened.delete(id)) opened.add(id);
    return refresh();
  }

  function draw(fetched) {
    periods = fetched;
    const why =
      "Closing freezes a period's statement, and makes the bundle from which a verifier can work it out again.";
    if (!periods.length) return h("div.card", empty("No period is closed yet", why));
    return periods.toReversed().map((period) => periodCard(site, period, () => toggle(period), refresh));
  }

  const refresh = loader(slot, signal, fetchPeriods, draw);
  const close = () => closePeriod(site, periods.at(-1)?.to, refresh);
  const note = h("p.note", "A closed figure never changes. Late data shows as a difference, which you may restate.");
  const button = session.may("operate") && action("Close a period", close, { class: "primary" });
  const verifier = managesKeys() && action("Give a verifier access", () => giveVerifierAccess(site));
  return { element: h("div.stack", h("div.heading.wrapping", note, h("div.tools", verifier, button)), slot), refresh };
}

const files = (site, period, revision) =>
  ["bundle", "workbook", "report"].map((name) =>
    downloadButton(sentence(name), `${site.path}/periods/${period.id}/revisions/${revision}/${name}`),
  );

function periodCard(site, period, onToggle, onRestated) {
  const { clock } = site;
  const differs = hasChanged(period);
  const note = `Revision ${period.revision}, frozen ${clock.moment(period.created)} by ${period.actor}`;
  const toggle = action(differs ? "Causes and revisions" : "Details and revisions", onToggle, {
    class: "disclose",
    "aria-expanded": String(Boolean(period.difference)),
  });
  return card(
    { title: clock.days(period.from, period.to), note, tools: files(site, period, period.revision) },
    h("dl.stats", periodStats(period), changeStat(period)),
    h("p", toggle),
    period.difference && details(site, period, onRestated),
  );
}

function details(site, period, onRestated) {
  const frozen = (r) => [site.clock.moment(r.created), h("p.note", r.actor)];
  const columns = [
    {
      title: "Revision",
      kind: "lead",
      cell: (r) => [h("strong", `Revision ${r.revision}`), h("p.note", r.reason ?? "The closing")],
    },
    { title: "Frozen", kind: "whole", cell: frozen },
    { title: "Creditable", numeric: true, cell: creditableAmount },
    { title: "Held", numeric: true, cell: heldAmount },
    { title: "Reductions", numeric: true, cell: (r) => quantity(tonnes(r.reductions_tco2e), TONNES) },
    { title: "", kind: "actions", cell: (r) => files(site, period, r.revision) },
  ];
  const { findings } = period.statement; // a revision frozen by an earlier release has only warnings
  const warnings = findings ? [] : period.warnings;
  return [
    difference(site, period, onRestated),
    findings && frozenFindings(site, findings),
    warnings.length > 0 && [h("h3.between", "Warnings when it was frozen"), bullets(warnings.map(sentence))],
    h("h3.between", "Revisions"),
    table(columns, period.revisions.toReversed(), { key: (r) => r.revision }),
    facts([["SHA-256 of the latest manifest", h("code", period.manifest_sha256)]]),
  ];
}

function difference(site, period, onRestated) {
  const found = period.difference;
  if (!found.changed && !found.causes.length) return notice("good", h("p", "Nothing has changed since it was frozen."));
  const value = (key) => (term) => quantity(number(term[key], 9), unit(term.unit));
  const columns = [
    { title: "Term", kind: "lead", cell: (term) => [term.name, " ", h("code", term.symbol)] },
    { title: "Frozen", numeric: true, cell: value("closed") },
    { title: "Today", numeric: true, cell: value("current") },
  ];
  const outcome = `Today it would come to ${tonnes(found.reductions_tco2e)} ${TONNES}, with ${tonnes(found.held_tco2e)} held and ${fixed(found.creditable_tonnes, 0)} creditable`;
  const split = `${signed(found.from_readings_tco2e)} from readings, ${signed(found.from_site_tco2e)} from the site document and records`;
  const button =
    session.may("operate") && action("Restate", () => restate(site, period, outcome, onRestated), { class: "primary" });
  return [
    notice(
      found.changed ? "warn" : "info",
      h("p", found.changed ? `${outcome}. Change in the reductions: ${split}.` : "No figure has changed."),
      button,
    ),
    h("h3.between", "Since it was frozen"),
    bullets(found.causes.map((cause) => sentence(cause.detail))),
    found.terms.length > 0 &&
      h("details.fold", h("summary", count(found.terms.length, "changed term")), table(columns, found.terms)),
  ];
}

function restate(site, period, outcome, onRestated) {
  const reason = reasonInput();
  const text = `${outcome}. That becomes revision ${period.revision + 1}; the earlier ones stay as they are.`;
  dialog(
    `Restate ${site.clock.days(period.from, period.to)}`,
    [h("p", text), reasonField(reason)],
    "Restate",
    async () => {
      const { revision } = await post(`${site.path}/periods/${period.id}/revisions`, {
        json: { reason: reason.value },
      });
      toast(`Revision ${revision} is frozen.`);
      onRestated();
    },
  );
}
