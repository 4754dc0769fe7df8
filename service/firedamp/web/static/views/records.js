// What is written down rather than metered. The kinds and their fields come from the protocol's schema.

import { evidenceCard, evidenceLinks, evidencePicker, fetchAttachments } from "../access/evidence.js";
import { dialog, field, select } from "../forms/form.js";
import { alternatives, objectFields } from "../forms/schema.js";
import { get, getAll, post, session } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, label, number, yearOr } from "../lib/format.js";
import { action, badge, card, empty, loader, pager, table, toast } from "../lib/ui.js";
import { changeDialog } from "../undo/change.js";
import { exclude } from "../undo/excluding.js";

export function recordsTab(site, signal) {
  const slot = h("div");
  const pages = pager(() => refresh());
  const evidence = h("div");
  const evidencePages = pager(() => refresh());
  const operates = session.may("operate");
  let rows = [];

  const origin = (row) =>
    row.id ? [site.clock.moment(row.created), h("p.note", row.actor)] : h("span.note", "In the site document");
  const columns = [
    {
      title: "Kind",
      kind: "lead whole",
      cell: (row) => [h("strong", label(row.record.kind)), row.withdrawn && badge("Withdrawn")],
    },
    { title: "Content", kind: "lead", cell: (row) => content(site, row) },
    { title: "Entered", kind: "whole", cell: origin },
    operates && {
      title: "",
      kind: "actions",
      cell: (row) => row.id && !row.withdrawn && action("Withdraw", () => withdraw(site, row, refresh)),
    },
  ].filter(Boolean);

  const fetchRecords = (signal) =>
    Promise.all([getAll(`${site.path}/records`, { limit: 5000 }, signal), fetchAttachments(site, signal)]);

  function draw([{ items }, attachments]) {
    patch(evidence, evidenceCard(site, attachments, evidencePages, refresh));
    rows = [...(site.document.records ?? []).map((record) => ({ record })), ...items].reverse();
    if (!rows.length) return empty("No records yet");
    return pages(rows, (some) => table(columns, some, { key: (row) => row.id }));
  }

  const refresh = loader(slot, signal, fetchRecords, draw);
  const tools = operates && [
    action("Exclude readings", () => exclude(site, { tag: Object.keys(site.document.channels)[0] }, refresh)),
    action("Upload a sheet", () => uploadSheet(site, refresh)),
    action("Enter a record", () => enter(site, rows, refresh), { class: "primary" }),
  ];
  const note = "Energy use, field checks and whatever else the protocol asks to be written down.";
  return { element: h("div.stack", card({ title: "Records", note, tools, kind: "flush" }, slot), evidence), refresh };
}

function text(value) {
  if (typeof value === "number") return yearOr((amount) => number(amount, 10), value);
  if (typeof value === "string") return value.replace(/^(\d{4}-\d\d-\d\d)T(?=\d\d:)/, "$1 ");
  if (Array.isArray(value)) return value.map(text).join(", ");
  if (value?.constructor !== Object) return String(value);
  return Object.entries(value)
    .map(([key, inner]) => `${key}: ${text(inner)}`)
    .join("; ");
}

function content(site, { record, withdrawn, withdrawn_by: by, withdrawn_reason: reason }) {
  const { kind, attachments, ...fields } = record;
  const pairs = Object.entries(fields).map(([key, value]) => h("span", h("span.note", label(key)), " ", text(value)));
  return [
    h("p.pairs", { class: withdrawn && "struck" }, pairs),
    evidenceLinks(site, attachments),
    withdrawn && h("p.note", `Withdrawn by ${by}: ${reason}`),
  ];
}

export async function enter(site, rows, onAdded, wantedKind) {
  const { site_schema: root } = await get(`v1/protocols/${encodeURIComponent(site.protocol)}`);
  const kindOf = (model) => model.properties.kind.const;
  const allModels = alternatives({ anyOf: root.properties.records.items.oneOf }, root);
  const models = allModels.filter((model) => kindOf(model) !== "exclusion"); // which has a dialog of its own
  const evidence = evidencePicker(site);
  const chooser = select(
    models.map((model) => [kindOf(model), label(kindOf(model))]),
    { onchange: lay },
  );
  const slot = h("div.stack");
  const tables = Object.values(site.document).filter(
    (value) => value?.constructor === Object && value !== site.document.channels,
  );
  const names = tables.flatMap((entries) =>
    Object.keys(entries).filter((name) => entries[name]?.constructor === Object),
  );
  let fields;

  function lay() {
    const model = models[chooser.selectedIndex];
    const { kind, note, attachments, ...properties } = model.properties;
    fields = objectFields(
      { ...model, properties: { ...properties, ...(note && { note }) } },
      {
        root,
        names,
        choices: (name) => Object.keys(site.document[`${name}s`] ?? {}), // a `channel` is one of the `channels`
        example: rows.find((row) => row.record.kind === kind.const && !row.withdrawn)?.record,
      },
    );
    const about = `${model.description?.replaceAll("`", "") ?? ""} Times are in ${site.timezone}.`;
    slot.replaceChildren(h("p.note", about), fields.element);
  }

  if (models.some((model) => kindOf(model) === wantedKind)) chooser.value = wantedKind;
  lay();
  return dialog("Enter a record", [field("Kind", chooser), slot, evidence.element], "Add record", async () => {
    const record = { kind: chooser.value, ...fields.read() };
    report(await post(`${site.path}/records`, { json: { ...record, ...(await evidence.upload()) } }));
    onAdded();
  });
}

function report({ added, repeated }) {
  toast(`Added ${count(added, "record")}.${repeated ? ` Already there: ${repeated}.` : ""}`);
}

function uploadSheet(site, onAdded) {
  const input = h("input", { type: "file", required: true });
  const hint = "CSV or xlsx with one record in each row, and a column named kind. If a row is wrong, none is added.";
  dialog("Upload records", field("File", input, { hint }), "Add records", async () => {
    report(await post(`${site.path}/records`, { body: input.files[0], query: { name: input.files[0].name } }));
    onAdded();
  });
}

export function withdraw(site, row, onWithdrawn) {
  changeDialog(site.clock, {
    title: "Withdraw a record",
    verb: "Withdraw",
    path: `${site.path}/records/${row.id}/withdraw`,
    content: h("div", h("strong", label(row.record.kind)), content(site, row)),
    onDone() {
      toast("The record is withdrawn.");
      onWithdrawn();
    },
  });
}
