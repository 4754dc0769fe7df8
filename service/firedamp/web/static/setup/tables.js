// The fields for any table of a site document, made from the protocol's JSON Schema.

import { dialog, field, select } from "../forms/form.js";
import { ApiError } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { label } from "../lib/format.js";
import { isTable, listed, own, withKey } from "./document.js";
import { addItem, boundsInput, linkButton, listInput, namesFor, namesInput, removeItem, valueInput } from "./inputs.js";
import { formsOf, isWithin, itemSlot, joined, keySlot, vanishing, write } from "./slot.js";

/** @import { Table } from "./document.js" */
/** @import { Slot } from "./slot.js" */

/** Optional, but wanted at most sites. */
const ALWAYS_SHOWN = ["name", "channels.*.unit", "channels.*.range", "devices.*.operating", "streams.*.to"];
const NOUNS = new Map([
  ["channels", "channel"],
  ["devices", "device"],
  ["streams", "stream"],
  ["mines", "mine"],
  ["herd", "group"],
  ["systems", "system"],
  ["report", "heading"],
]);

/** @type {(slot: Slot) => Table | undefined} */
const tableForm = (slot) => formsOf(slot).find((form) => form.type === "object");

/** @type {(slot: Slot) => Table | undefined} The schema of its items, if it may be a list of tables. */
function itemsOfTables(slot) {
  const items = formsOf(slot).find((form) => form.items)?.items;
  return items && (items.discriminator || formsOf(slot, items)[0].properties) ? items : undefined;
}

/** @type {(slot: Slot) => boolean} */
export const holdsTables = (slot) => Boolean(tableForm(slot) ?? itemsOfTables(slot));

/**
 * Its content is made when it opens, since a site may have a thousand channels. It is open if it holds a fault.
 * @type {(slot: Slot, title: string, paths: string[], content: () => unknown) => HTMLElement}
 */
export function fold({ editing, path }, title, paths, content) {
  const key = `${path} ${title}`;
  const wanted = [...editing.faults, ...editing.marks.filter((mark) => mark.kind !== "note")];
  if (wanted.some(({ field }) => paths.some((inner) => isWithin(field, inner)))) editing.unfolded.add(key);
  const open = editing.unfolded.has(key);
  const body = h("div.stack", open && content());
  function ontoggle() {
    if (element.open && !body.firstChild) body.append(h("div.stack", content()));
    if (element.open) editing.unfolded.add(key);
    else editing.unfolded.delete(key);
  }
  const element = h("details.fold", { open, ontoggle }, h("summary", title), body);
  return element;
}

/** @type {(slot: Slot, name: string, optional: boolean) => HTMLElement} */
export function fieldFor(slot, name, optional) {
  const isFilled = listed(slot.get()).length > 0;
  const hint = !isFilled && slot.schema.description?.replaceAll("`", "");
  const list = formsOf(slot).find((form) => form.type === "array");
  /** @type {(content: unknown, wide?: boolean) => HTMLElement} */
  const group = (content, wide) =>
    h("fieldset.field", { class: wide && "wide" }, h("legend", name), content, hint && h("p.hint", hint));
  let element;
  if (holdsTables(slot)) element = group(contentOf(slot, name, optional), true);
  else if (list?.prefixItems) element = group(boundsInput(slot, list, name));
  else if (list) {
    const names = namesFor(slot);
    element = group(names ? namesInput(slot, names) : listInput(slot, list, name));
  } else {
    const [input, ...suggested] = valueInput(slot);
    element = field(name, input, { hint });
    element.append(...suggested);
  }
  element.dataset.path = slot.path;
  return element;
}

/** @type {(slot: Slot, name: string, optional: boolean) => unknown} For a slot that `holdsTables`. */
export function contentOf(slot, name, optional) {
  const form = tableForm(slot);
  if (!form) return tableList(slot, name);
  const table = optional ? vanishing(slot) : slot;
  return form.properties ? keyedFields(table, form) : namedEntries(table, form.additionalProperties);
}

/** @type {(slot: Slot, key: string) => HTMLElement} A key that the protocol does not have stays until it is removed. */
function unknownField(slot, key) {
  const inner = keySlot(slot, key, {});
  const remove = linkButton("Remove", `Remove ${key}`, () => {
    write(inner, undefined);
    slot.editing.redraw(slot.path);
  });
  const value = h("div.item", h("code", JSON.stringify(inner.get())), remove);
  return h("fieldset.field", { "data-path": inner.path }, h("legend", key), value, h("p.hint", "Not a key here."));
}

/**
 * What is required or given, and the rest behind a fold.
 * @type {(slot: Slot, form: Table, elsewhere?: string[]) => HTMLElement[]}
 */
export function keyedFields(slot, form, elsewhere = []) {
  const required = form.required ?? [];
  const keys = Object.keys(form.properties).filter((key) => !elsewhere.includes(key));
  /** @type {(key: string) => boolean} */
  const isShown = (key) =>
    required.includes(key) || own(slot.get(), key) !== undefined || ALWAYS_SHOWN.includes(joined(slot.place, key));
  /** @type {(key: string) => HTMLElement} */
  const make = (key) => fieldFor(keySlot(slot, key, form.properties[key]), label(key), !required.includes(key));
  const unknown = Object.keys(slot.get() ?? {}).filter((key) => !Object.hasOwn(form.properties, key));
  const shown = [...keys.filter(isShown).map(make), ...unknown.map((key) => unknownField(slot, key))];
  const others = keys.filter((key) => !isShown(key));
  const more = () => h("div.fields", others.map(make));
  if (!shown.length) return [more()];
  const paths = others.map((key) => joined(slot.path, key));
  return [h("div.fields", shown), others.length > 0 && fold(slot, "More settings", paths, more)];
}

/** @type {(slot: Slot, title: string, name: string, use: (name: string) => void) => void} */
function askName(slot, title, name, use) {
  const input = h("input", { name: "name", required: true, maxlength: 128, autocomplete: "off", value: name });
  const isTag = slot.place === "channels";
  const hint = isTag && name && "It keeps its readings and records. Files and gateways may go on using the old tag.";
  let chosen = "";
  const asking = dialog(title, field(isTag ? "Tag" : "Name", input, { hint }), name ? "Rename" : "Add", () => {
    const given = input.value.trim();
    const isTaken = given !== name && own(slot.get(), given) !== undefined;
    const message = given ? `${given} is there already.` : "Give a name.";
    if (!given || isTaken) throw new ApiError(422, message, [{ field: "name", message }]);
    chosen = given;
  });
  // Only then can the form behind it take the focus.
  asking.addEventListener("close", () => chosen && chosen !== name && use(chosen));
  input.select();
}

/** @type {(slot: Slot, schema: Table) => HTMLElement[]} A table whose keys are the user's, such as the channels. */
function namedEntries(slot, schema) {
  const { editing } = slot;
  const noun = NOUNS.get(slot.place) ?? "entry";
  const form = formsOf(slot, schema).find((one) => one.type === "object");
  const entries = Object.keys(slot.get() ?? {}).map((name) => {
    const entry = keySlot(slot, name, schema, "*");
    const rename = () => askName(slot, `Rename ${name}`, name, (to) => editing.rename(slot, name, to));
    function remove() {
      write(entry, undefined);
      editing.redraw(slot.path);
    }
    const tools = [linkButton("Rename", `Rename ${name}`, rename), linkButton("Remove", `Remove ${name}`, remove)];
    const kept = { ...entry, set: (/** @type {unknown} */ value) => entry.set(value ?? "") };
    const content = form ? contentOf(entry, name, false) : valueInput(kept);
    if (!form) /** @type {HTMLElement[]} */ (content)[0].ariaLabel = name;
    return entryBox(entry, name, tools, content);
  });
  const add = () =>
    askName(slot, `New ${noun}`, "", (name) => {
      slot.set(withKey(slot.get(), name, form ? {} : ""));
      editing.redraw(joined(slot.path, name));
    });
  return [...entries, h("div.buttons", h("button.button", { type: "button", onclick: add }, `New ${noun}`))];
}

/** @type {(slot: Slot, name: string, tools: unknown, content: unknown) => HTMLElement} */
function entryBox(slot, name, tools, content) {
  const heading = h("header", h("h3", name), h("div.tools", tools));
  return h("div.entry", { role: "group", "aria-label": name, "data-path": slot.path }, heading, content);
}

/** @type {(slot: Slot, name: string) => unknown} Such as the records, or a device's tested efficiencies. */
function tableList(given, name) {
  const items = /** @type {Table} */ (itemsOfTables(given));
  // A lone number stands for a table with that `value`.
  const get = () => listed(given.get()).map((item) => (isTable(item) ? item : { value: item }));
  const slot = { ...given, get };
  /** @type {Record<string, string> | undefined} */
  const kinds = items.discriminator?.mapping;
  const boxes = get().map((value, index) => {
    const reference = kinds && own(kinds, value.kind);
    const [form] = kinds ? formsOf(slot, reference ? { $ref: reference } : { properties: {} }) : formsOf(slot, items);
    const item = itemSlot(slot, index, form);
    const title = `${kinds ? label(value.kind) : name} ${index + 1}`;
    const remove = linkButton("Remove", `Remove ${title}`, () => removeItem(slot, index));
    return entryBox(item, title, remove, keyedFields(item, form, kinds ? ["kind", "attachments"] : []));
  });
  const choices = Object.keys(kinds ?? {}).map((kind) => [kind, label(kind)]);
  const kind = kinds && select(choices, { "aria-label": "Kind of record" });
  const add = linkButton("Add", `Add to ${name}`, () => addItem(slot, kind ? { kind: kind.value } : {}));
  return [boxes, h("div.buttons", kind, add)];
}
