// The inputs for single values and for lists of them. They only gather values: judging them is the server's job.

import { select } from "../forms/form.js";
import { h, uniqueId } from "../lib/dom.js";
import { listed, own, tableNamedAt } from "./document.js";
import { formsOf, itemSlot, write } from "./slot.js";

/** @import { Table } from "./document.js" */
/** @import { Slot } from "./slot.js" */

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const CADENCES = ["1m", "2m", "5m", "10m", "15m", "1h", "1d", "sample"];
const USUAL_UNITS = new Map([
  ["flow", ["scfm", "acfm", "Nm3/h", "Sm3/h", "m3/h", "scf", "m3"]],
  ["methane", ["%", "ppm", "fraction"]],
  ["ratio", ["%", "fraction"]],
  ["n2o", ["ppm", "mg/m3"]],
  ["temperature", ["degF", "degC", "K"]],
  ["pressure", ["psia", "psig", "kPa", "kPag", "bar", "mbar"]],
  ["power", ["kW", "MW", "kWh"]],
  ["heat", ["kW", "GJ", "MMBtu"]],
  ["production", ["t", "t/h"]],
]);

/** @type {(form: Table) => boolean} */
const isNumeric = (form) => form.type === "number" || form.type === "integer";

/** @type {(slot: Slot) => string[] | undefined} The names that may stand here, if it refers to another table. */
export function namesFor(slot) {
  const table = tableNamedAt(slot.place);
  return table === undefined ? undefined : Object.keys(slot.editing.document[table] ?? {});
}

/** @type {(slot: Slot) => string[]} */
function suggestions(slot) {
  if (slot.place === "timezone") return Intl.supportedValuesOf("timeZone");
  if (slot.place === "channels.*.every") return CADENCES;
  if (slot.place !== "channels.*.unit")
    return [slot.schema, ...formsOf(slot)].find((form) => form.examples)?.examples ?? [];
  const tag = slot.path.slice("channels.".length, -".unit".length);
  return USUAL_UNITS.get(own(slot.editing.document.channels, tag)?.measures) ?? [];
}

/** @type {(slot: Slot, choices: any[], texts?: Map<string, string>) => HTMLElement} */
export function choiceInput(slot, choices, texts = new Map()) {
  const value = slot.get() ?? undefined;
  // The server accepts some spellings that the schema does not list.
  const values = [undefined, ...choices, ...(value === undefined || choices.includes(value) ? [] : [value])];
  /** @type {(choice: any) => string} */
  const text = (choice) => (typeof choice === "boolean" ? (choice ? "yes" : "no") : (texts.get(choice) ?? choice));
  const usual = slot.schema.default ?? "";
  const blank = usual === "" ? "" : `${text(usual)} (default)`;
  const element = select(values.map((choice) => (choice === undefined ? ["", blank] : [String(choice), text(choice)])));
  element.selectedIndex = values.indexOf(value);
  element.onchange = () => write(slot, values[element.selectedIndex]);
  return element;
}

/** @type {(slot: Slot) => HTMLElement[]} The input, and what it suggests. */
export function valueInput(slot) {
  const forms = formsOf(slot);
  const choices = forms.find((form) => form.enum)?.enum ?? namesFor(slot);
  if (choices) return [choiceInput(slot, choices)];
  if (forms.some((form) => form.type === "boolean")) return [choiceInput(slot, [true, false])];
  const value = String(slot.get() ?? "");
  const isMoment = forms.some((form) => form.format === "date-time"); // as text, which keeps its offset
  const isDay = !isMoment && forms.some((form) => form.format === "date") && /^(\d{4}-\d\d-\d\d)?$/.test(value);
  const isProse = forms.some((form) => form.maxLength > 200) && (value.includes("\n") || slot.place === "report.*");
  const suggested = h("datalist", { id: uniqueId() });
  const input = h(isProse ? "textarea" : "input", {
    type: isDay && "date",
    autocomplete: "off",
    autocapitalize: "off",
    placeholder: isMoment ? "YYYY-MM-DD, or with Thh:mm" : slot.schema.default,
    onfocus() {
      suggested.replaceChildren(...suggestions(slot).map((text) => h("option", { value: text })));
    },
    oninput() {
      const text = input.value.trim();
      const isNumber = forms.some(isNumeric) && NUMBER.test(text) && Number.isFinite(Number(text));
      write(slot, isNumber ? Number(text) : text || undefined);
    },
  });
  if (!isDay && !isProse) input.setAttribute("list", suggested.id);
  input.value = value;
  return [input, suggested];
}

/** @type {(parts: HTMLElement[], name: string) => HTMLElement[]} */
function named(parts, name) {
  parts[0].ariaLabel = name;
  return parts;
}

/** @type {(slot: Slot, form: Table, name: string) => HTMLElement} A lowest and a highest value. */
export function boundsInput(slot, form, name) {
  const ends = ["lowest", "highest"].map((end, index) => {
    /** @type {(value: unknown) => void} */
    function set(value) {
      const both = [0, 1].map((at) => (at === index ? value : slot.get()?.[at]) ?? "");
      slot.set(both.every((one) => one === "") ? undefined : both);
    }
    const own = { ...itemSlot(slot, index, form.prefixItems[index]), path: slot.path, set };
    return named(valueInput(own), `${name}, ${end}`);
  });
  return h("div.bounds", ends[0], "to", ends[1]);
}

/** @type {(slot: Slot, names: string[]) => HTMLElement} */
export function namesInput(slot, names) {
  const boxes = [...new Set([...names, ...listed(slot.get())])].map((name) => {
    function onchange() {
      const others = listed(slot.get()).filter((other) => other !== name);
      const chosen = box.checked ? [...others, name] : others;
      write(slot, chosen.length ? chosen : undefined);
    }
    const box = h("input", { type: "checkbox", checked: listed(slot.get()).includes(name), onchange });
    return h("label.check", box, name);
  });
  return h("div.checks", boxes.length ? boxes : h("span.note", "There is none to choose."));
}

/** @type {(text: string, name: string, onclick: () => void) => HTMLElement} `name` is for those who cannot see. */
export const linkButton = (text, name, onclick) =>
  h("button.link", { type: "button", "aria-label": name, onclick }, text);

/** @type {(slot: Slot, item: unknown) => void} */
export function addItem(slot, item) {
  slot.set([...listed(slot.get()), item]);
  slot.editing.redraw(`${slot.path}[${slot.get().length}]`);
}

/** @type {(slot: Slot, index: number) => void} */
export function removeItem(slot, index) {
  const left = listed(slot.get()).toSpliced(index, 1);
  write(slot, left.length ? left : undefined);
  slot.editing.redraw(slot.path);
}

/** @type {(slot: Slot, form: Table, name: string) => HTMLElement} An input each, since a name may hold a comma. */
export function listInput(slot, form, name) {
  const rows = listed(slot.get()).map((_, index) => {
    const item = itemSlot(slot, index, form.items);
    const title = `${name} ${index + 1}`;
    const remove = linkButton("Remove", `Remove ${title}`, () => removeItem(slot, index));
    return h("div", { "data-path": item.path }, h("div.item", named(valueInput(item), title), remove));
  });
  const add = linkButton("Add", `Add to ${name}`, () => addItem(slot, ""));
  return h("div.items", rows, add);
}
