// What is written down rather than metered. The kinds and their fields come from the protocol's schema.

import { dialog, field, reasonField, reasonInput, select } from "../forms/form.js";
import { alternatives, objectFields } from "../forms/schema.js";
import { get, getAll, post, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, label, number, yearOr } from "../lib/format.js";
import { action, badge, card, empty, loader, pager, table, toast } from "../lib/ui.js";

export function recordsTab(site, signal) {
  const slot = h("div");
  const pages = pager(() => refresh());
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
    { title: "Content", kind: "lead", cell: content },
    { title: "Entered", kind: "whole", cell: origin },
    operates && {
      title: "",
      kind: "actions",
      cell: (row) => row.id && !row.withdrawn && action("Withdraw", () => withdraw(site, row, refresh)),
    },
  ].filter(Boolean);

  function draw({ items }) {
    rows = [...(site.document.records ?? []).map((record) => ({ record })), ...items].reverse();
    if (!rows.length) return empty("No records yet");
    return pages(rows, (some) => table(columns, some, { key: (row) => row.id }));
  }

  const refresh = loader(slot, signal, (signal) => getAll(`${site.path}/records`, { limit: 5000 }, signal), draw);
  const tools = operates && [
    action("Upload a sheet", () => uploadSheet(site, refresh)),
    action("Enter a record", () => enter(site, rows, refresh), { class: "primary" }),
  ];
  const note = "Energy use, field checks and whatever else the protocol asks to be written down.";
  return { element: card({ title: "Records", note, tools, kind: "flush" }, slot), refresh };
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

function content({ record: { kind, ...fields }, withdrawn, withdrawn_by: by, withdrawn_reason: reason }) {
  const pairs = Object.entries(fields).map(([key, value]) => h("span", h("span.note", label(key)), " ", text(value)));
  return [
    h("p.pairs", { class: withdrawn && "struck" }, pairs),
    withdrawn && h("p.note", `Withdrawn by ${by}: ${reason}`),
  ];
}

export async function enter(site, rows, onAdded, wantedKind) {
  const { site_schema: root } = await get(`v1/protocols/${encodeURIComponent(site.protocol)}`);
  const models = alternatives({ anyOf: root.properties.records.items.oneOf }, root);
  const kindOf = (model) => model.properties.kind.const;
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
    const { kind, note, ...properties } = model.properties;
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
  return dialog("Enter a record", [field("Kind", chooser), slot], "Add record", async () => {
    report(await post(`${site.path}/records`, { json: { kind: chooser.value, ...fields.read() } }));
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
  const reason = reasonInput();
  dialog("Withdraw a record", [content(row), reasonField(reason)], "Withdraw", async () => {
    await post(`${site.path}/records/${row.id}/withdraw`, { json: { reason: reason.value } });
    toast("The record is withdrawn.");
    onWithdrawn();
  });
}
