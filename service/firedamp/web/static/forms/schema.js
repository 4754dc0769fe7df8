// Inputs made from a JSON Schema. They only gather values: judging them is the server's job.

import { h, uniqueId } from "../lib/dom.js";
import { label } from "../lib/format.js";
import { field, select } from "./form.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** The plain alternatives that a schema allows, without null. */
export function alternatives(schema, root) {
  if (schema.$ref) return alternatives(root.$defs[schema.$ref.split("/").pop()], root);
  if (!schema.anyOf) return schema.type === "null" ? [] : [schema];
  return schema.anyOf.flatMap((option) => alternatives(option, root));
}

/**
 * One field for each property. `read()` gives their values, undefined where a field is blank.
 * `hints` has the `root` schema, `choices(name)` for a text that must be one of the site's names, and, for the keys of
 * tables, `names` to suggest and an `example` to start from.
 */
export function objectFields(schema, hints) {
  const parts = Object.entries(schema.properties).map(([name, property]) => {
    const required = Boolean(schema.required?.includes(name));
    const control = controlFor(name, property, required, { ...hints, example: hints.example?.[name] });
    const hint = [property.description?.replaceAll("`", ""), control.hint].filter(Boolean).join(" ");
    const options = { hint, optional: !required && Boolean(schema.required), wide: control.wide || name === "note" };
    return { name, element: (control.group ? fieldset : field)(label(name), control.element, options), control };
  });
  const read = () => Object.fromEntries(parts.map(({ name, control }) => [name, control.read()]));
  return {
    element: h(
      "div.fields",
      parts.map((part) => part.element),
    ),
    read,
  };
}

function fieldset(name, inputs, { hint, optional, wide }) {
  const legend = h("legend", name, optional && h("span.optional", " optional"));
  return h("fieldset.field", { class: wide && "wide" }, legend, inputs, hint && h("p.hint", hint));
}

function controlFor(name, schema, required, hints) {
  const options = alternatives(schema, hints.root);
  const find = (test) => options.find(test);
  const attributes = { name, required };
  const table = find((option) => option.type === "object" && option.additionalProperties);
  if (table) return tableControl(name, table.additionalProperties, hints);
  if (find((option) => option.format === "date-time")) return momentControl(attributes);
  if (find((option) => option.format === "date")) return textControl({ ...attributes, type: "date" });
  if (find((option) => option.type === "boolean")) return choiceControl([true, false], attributes, schema.default);
  const list = find((option) => option.type === "array");
  if (list) return listControl(attributes, alternatives(list.items ?? list.prefixItems[0], hints.root).some(isNumeric));
  if (find(isNumeric)) return numberControl(attributes, options, schema.default);
  const choices = find((option) => option.enum)?.enum ?? hints.choices?.(name);
  if (choices?.length) return choiceControl(choices, attributes, schema.default);
  return textControl(name === "month" ? { ...attributes, type: "month", placeholder: "YYYY-MM" } : attributes);
}

const isNumeric = (option) => option.type === "number" || option.type === "integer";
const asNumber = (text) => (NUMBER.test(text) ? Number(text) : text);

function textControl(attributes, parse = (text) => text) {
  const element = h("input", { autocomplete: "off", ...attributes });
  return { element, read: () => (element.value.trim() ? parse(element.value.trim()) : undefined) };
}

function numberControl(attributes, options, usual) {
  // A phone's number pad has neither a minus nor a percent sign.
  const inputmode = options.length === 1 && options[0].minimum >= 0 && "decimal";
  const hint =
    options.some((option) => option.pattern?.includes("%")) && "A fraction, or a percentage with its % sign.";
  return { ...textControl({ ...attributes, inputmode, placeholder: usual }, asNumber), hint };
}

function listControl(attributes, numeric) {
  const parse = (text) => text.split(",").map((item) => (numeric ? asNumber(item.trim()) : item.trim()));
  return { ...textControl(attributes, parse), hint: "Separate several with commas." };
}

function choiceControl(choices, attributes, usual) {
  const text = (choice) => (typeof choice === "boolean" ? (choice ? "yes" : "no") : choice);
  const blank = usual === undefined || usual === null ? "" : `${text(usual)} (default)`;
  const element = select([["", blank], ...choices.map((choice) => [String(choice), text(choice)])], attributes);
  return { element, read: () => choices[element.selectedIndex - 1] };
}

function momentControl(attributes) {
  const date = h("input", { ...attributes, type: "date", "aria-label": `${label(attributes.name)}, date` });
  const time = h("input", { type: "time", "aria-label": `${label(attributes.name)}, time of day (optional)` });
  const read = () => (date.value ? [date.value, time.value].filter(Boolean).join("T") : undefined);
  const hint = attributes.name === "to" && "For whole days, give the day after the last.";
  return { element: h("div.pair", date, time), read, hint, group: true };
}

function tableControl(name, valueSchema, hints) {
  const rows = [];
  const list = h("div.rows");
  const names = h(
    "datalist",
    { id: uniqueId() },
    hints.names?.map((value) => h("option", { value })),
  );
  function addRow(given = "") {
    const place = `${label(name)} ${rows.length + 1}`;
    const key = h("input", { value: given, list: names.id, placeholder: "Name", "aria-label": `${place}, name` });
    const value = controlFor(name, valueSchema, false, { ...hints, example: hints.example?.[given] });
    value.element.ariaLabel = `${place}, value`;
    rows.push({ key, value });
    list.append(h("div.pair", { class: value.wide && "nested" }, key, value.element));
    return key;
  }
  const known = Object.keys(hints.example ?? {});
  (known.length ? known : [""]).forEach((key) => addRow(key));
  const add = h("button.link", { type: "button", onclick: () => addRow().focus() }, "Add a row");
  function read() {
    const given = rows
      .map((row) => [row.key.value.trim(), row.value.read()])
      .filter(([, value]) => value !== undefined);
    if (given.some(([key]) => !key)) throw new Error(`${label(name)}: each value needs a name.`);
    return given.length ? Object.fromEntries(given) : undefined;
  }
  return { element: h("div", { role: "group" }, list, names, add), read, group: true, wide: true };
}
