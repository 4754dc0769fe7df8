// A place in the document that is being edited. An input writes only its own place, and only when it is used, so
// whatever the user does not touch is saved exactly as it was loaded.

import { alternatives } from "../forms/schema.js";
import { listed, own, withKey } from "./document.js";

/** @import { Table } from "./document.js" */

/**
 * @typedef {{field: string, kind: "guess" | "missing" | "note", text: string}} Mark
 * @typedef {{field: string, message: string}} Fault
 *
 * @typedef {object} Editing What all the inputs of one form share.
 * @property {Table} document
 * @property {Table} schema The protocol's.
 * @property {Mark[]} marks
 * @property {Fault[]} faults
 * @property {Set<string>} unfolded The paths of the open folds.
 * @property {(path: string) => void} touched Call it after the value at a path has changed.
 * @property {(focus?: string) => void} redraw Call it after entries have come or gone.
 * @property {(slot: Slot, from: string, to: string) => void} rename
 *
 * @typedef {object} Slot
 * @property {Editing} editing
 * @property {string} path As in the server's errors: "devices.flare.efficiency[1].value".
 * @property {string} place The same without names and numbers: "devices.*.efficiency.*.value".
 * @property {Table} schema
 * @property {() => any} get
 * @property {(value: any) => void} set Undefined removes the value.
 */

/** @type {(path: string, outer: string) => boolean} */
export const isWithin = (path, outer) => path === outer || path.startsWith(`${outer}.`) || path.startsWith(`${outer}[`);

/** @type {(outer: string, key: string) => string} */
export const joined = (outer, key) => (outer ? `${outer}.${key}` : key);

/** @type {(slot: Slot, schema?: Table) => Table[]} The forms that a slot's value may take. */
export const formsOf = (slot, schema = slot.schema) => alternatives(schema, slot.editing.schema);

/** @type {(editing: Editing) => Slot} */
export const rootSlot = (editing) => ({
  editing,
  path: "",
  place: "",
  schema: editing.schema,
  get: () => editing.document,
  set: (value) => {
    editing.document = value;
  },
});

/** @type {(outer: Slot, key: string, schema: Table, step?: string) => Slot} */
export const keySlot = (outer, key, schema, step = key) => ({
  editing: outer.editing,
  path: joined(outer.path, key),
  place: joined(outer.place, step),
  schema,
  get: () => own(outer.get(), key),
  set: (value) => outer.set(withKey(outer.get(), key, value)),
});

/** @type {(outer: Slot, index: number, schema: Table) => Slot} */
export const itemSlot = (outer, index, schema) => ({
  editing: outer.editing,
  path: `${outer.path}[${index + 1}]`,
  place: joined(outer.place, "*"),
  schema,
  get: () => listed(outer.get())[index],
  set: (value) => outer.set(listed(outer.get()).with(index, value ?? "")),
});

/** @type {(slot: Slot) => Slot} For an optional table: emptied, it goes, since an empty one may mean something. */
export const vanishing = (slot) => ({
  ...slot,
  set: (value) => slot.set(value && Object.keys(value).length ? value : undefined),
});

/** @type {(slot: Slot, value: unknown) => void} */
export function write(slot, value) {
  slot.set(value);
  slot.editing.touched(slot.path);
}
