// The form for a whole site document, with the draft's guesses and the server's objections beside their fields.

import { field } from "../forms/form.js";
import { get } from "../lib/api.js";
import { h, patch, uniqueId } from "../lib/dom.js";
import { count, label, sentence } from "../lib/format.js";
import { action, badge, bullets, card, notice, toast } from "../lib/ui.js";
import { own, renamed, withKey, withKeyRenamed, withTagRenamed } from "./document.js";
import { gasPath } from "./gas-path.js";
import { choiceInput, linkButton } from "./inputs.js";
import { isWithin, joined, keySlot, rootSlot } from "./slot.js";
import { contentOf, fold, holdsTables, keyedFields } from "./tables.js";

/** @import { Table } from "./document.js" */
/** @import { Editing, Fault, Mark, Slot } from "./slot.js" */

const MAIN_TABLES = new Map([
  ["channels", "One for each tag that the logger or gateway sends. A reading outside its range counts as missing."],
  ["devices", "What destroys or uses the gas, and the channel that shows it operating."],
  ["streams", "One for each flow meter, with its analyser and the devices that it feeds."],
]);
const FOLDED_TABLES = ["records", "files", "report"];
const LONG_CHOICE = /; choose from .{200,}$/; // the summary has room for it
const INPUTS = "input, select, textarea";

/** @type {(protocol: string, signal?: AbortSignal) => Promise<Table>} */
export const fetchSchema = async (protocol, signal) =>
  (await get(`v1/protocols/${encodeURIComponent(protocol)}`, {}, signal)).site_schema;

/** @type {(text: string) => string} The server writes for a reader of the document's text. */
const reworded = (text) => sentence(text.replaceAll("`", "").replace("THE UNIT", "the unit"));

/**
 * @typedef {object} Start
 * @property {Table} document
 * @property {Table} schema
 * @property {{id: string, title: string}[]} protocols
 * @property {Table | null} stored The document in force, if the site exists.
 * @property {Mark[]} [marks]
 * @property {Record<string, Table>} [unused] Channels for the file's other columns.
 * @property {boolean} [fromFile]
 */

export class Editor {
  /** @param {Start} start */
  constructor(start) {
    this.start = start;
    this.body = h("div.stack");
    this.sketch = h("div");
    /** Lists the faults. The page puts it beside its button. */
    this.problems = h("div", { role: "alert" });
    this.element = h("div.editor", this.body, card({ title: "Gas path" }, this.sketch));
    this.onchange = () => {};
    /** @type {Editing} */
    this.editing = {
      document: start.document,
      schema: start.schema,
      marks: start.marks ?? [],
      faults: [],
      unfolded: new Set(),
      touched: (path) => this.touched(path),
      redraw: (focus) => this.redraw(focus),
      rename: (slot, from, to) => this.rename(slot, from, to),
    };
    this.redraw();
  }

  get document() {
    return this.editing.document;
  }

  get guesses() {
    return this.editing.marks.filter((mark) => mark.kind !== "note").length;
  }

  /** @param {string} path A value that the user has set is neither a guess nor at fault any more. */
  touched(path) {
    const { editing } = this;
    editing.marks = editing.marks.filter((mark) => !isWithin(mark.field, path));
    editing.faults = editing.faults.filter((fault) => !isWithin(fault.field, path) && !isWithin(path, fault.field));
    this.annotate();
    if (path === "protocol" && this.document.protocol) this.followProtocol(this.document.protocol);
  }

  /** @param {string} protocol */
  async followProtocol(protocol) {
    try {
      const schema = await fetchSchema(protocol);
      if (protocol !== this.document.protocol) return;
      this.editing.schema = schema;
      this.redraw("protocol");
    } catch (error) {
      toast(/** @type {Error} */ (error).message, "bad");
    }
  }

  /** @type {Editing["rename"]} */
  rename(slot, from, to) {
    const { editing, start } = this;
    if (slot.path === "channels") {
      const columns = start.fromFile ? Object.keys({ ...start.document.channels, ...start.unused }) : [];
      editing.document = withTagRenamed(editing.document, from, to, { stored: start.stored, columns });
    } else if (slot.path.includes(".")) slot.set(withKeyRenamed(slot.get(), from, to));
    else editing.document = renamed(editing.document, slot.path, from, to);
    const [before, after] = [joined(slot.path, from), joined(slot.path, to)];
    /** @type {<T extends {field: string}>(remark: T) => T} */
    const moved = (remark) =>
      isWithin(remark.field, before) ? { ...remark, field: after + remark.field.slice(before.length) } : remark;
    editing.marks = editing.marks.map(moved);
    editing.faults = editing.faults.map(moved);
    this.redraw(after);
  }

  /** @param {string} [focus] The path of the field that is to have the focus. */
  redraw(focus) {
    const root = rootSlot(this.editing);
    const { properties, required } = this.editing.schema;
    const tables = Object.keys(properties).filter((key) => holdsTables(keySlot(root, key, properties[key])));
    /** @type {(key: string) => unknown} */
    const content = (key) => contentOf(keySlot(root, key, properties[key]), label(key), !required.includes(key));
    const inUse = tables.filter(
      (key) => !FOLDED_TABLES.includes(key) && (required.includes(key) || own(root.get(), key)),
    );
    const cards = inUse.map((key) => {
      const inside = h("div.stack", { "data-path": key }, content(key), key === "channels" && this.unusedColumns());
      return card({ title: label(key), note: MAIN_TABLES.get(key) }, inside);
    });
    const folds = tables
      .filter((key) => !inUse.includes(key))
      .map((key) => fold(root, label(key), [key], () => h("div.stack", { "data-path": key }, content(key))));
    const settings = keyedFields(root, this.editing.schema, ["id", "protocol", ...tables]);
    const scrolled = scrollY;
    this.body.replaceChildren(
      card({ title: "Site" }, h("div.stack", this.protocolField(root), settings)),
      ...cards,
      card({ title: "Other tables" }, folds),
    );
    scrollTo(0, scrolled);
    this.annotate();
    if (focus) this.focus(focus);
  }

  /** @param {Slot} root */
  protocolField(root) {
    const titles = new Map(this.start.protocols.map(({ id, title }) => [id, title]));
    const element = field("Protocol", choiceInput(keySlot(root, "protocol", {}), [...titles.keys()], titles));
    element.dataset.path = "protocol";
    return element;
  }

  unusedColumns() {
    const { channels } = this.document;
    const left = Object.entries(this.start.unused ?? {}).filter(([tag]) => own(channels, tag) === undefined);
    const buttons = left.map(([tag, channel]) =>
      action(`Add ${tag}`, () => {
        this.editing.document = withKey(this.document, "channels", withKey(this.document.channels, tag, channel));
        this.redraw(joined("channels", tag));
      }),
    );
    const note = h(
      "p.note",
      "Nothing says what the file's other columns measure. They are ignored unless you add them.",
    );
    return left.length > 0 && [note, h("div.buttons.columns-left", buttons)];
  }

  /** @returns {(path: string) => HTMLElement | undefined} Finds the innermost field or table that holds a path. */
  places() {
    /** @type {HTMLElement[]} */
    const all = [...this.body.querySelectorAll("[data-path]")];
    const byPath = new Map(all.map((element) => [element.dataset.path, element]));
    return (path) => {
      let outer = path;
      while (outer && !byPath.has(outer)) outer = outer.replace(/(^|[.[])[^.[]*$/, "");
      return byPath.get(outer);
    };
  }

  /** @param {string} path */
  focus(path) {
    const place = this.places()(path);
    for (let fold = place?.closest("details"); fold; fold = fold.parentElement?.closest("details")) fold.open = true;
    /** @type {HTMLElement | null | undefined} */
    const input = place?.querySelector(INPUTS) ?? place?.querySelector("button");
    input?.focus();
  }

  /** Brings all that is not an input up to date. */
  annotate() {
    const { marks, faults } = this.editing;
    for (const remark of this.body.querySelectorAll(".remark")) remark.remove();
    for (const input of this.body.querySelectorAll("[aria-details]")) {
      for (const name of ["aria-details", "aria-invalid", "aria-errormessage"]) input.removeAttribute(name);
    }
    const placeOf = this.places();
    /** @type {(path: string, kind: string, ...content: unknown[]) => void} */
    function remark(path, kind, ...content) {
      const place = placeOf(path);
      if (!place) return;
      const element = h("p.remark", { class: kind, id: uniqueId() }, content);
      const inner = place.querySelector(":scope > :not(header, legend, .remark)");
      if (place.matches(".entry, .stack")) place.insertBefore(element, inner);
      else place.append(element);
      if (place.matches(".entry, .stack, .wide")) return;
      for (const input of place.querySelectorAll(INPUTS)) {
        input.setAttribute("aria-details", element.id);
        if (kind === "fault") input.setAttribute("aria-invalid", "true");
        if (kind === "fault") input.setAttribute("aria-errormessage", element.id);
      }
    }
    for (const { field, kind, text } of marks) {
      remark(field, kind, kind !== "note" && badge(label(kind), kind === "guess" ? "warn" : "bad"), reworded(text));
    }
    for (const { field, message } of faults) remark(field, "fault", reworded(message.replace(LONG_CHOICE, "")));
    const lines = faults.map(({ field, message }) => [
      field && [linkButton(field, field, () => this.focus(field)), ": "],
      message.replaceAll("`", ""),
    ]);
    const summary = h("div", h("strong", `${count(faults.length, "thing")} to mend`), bullets(lines));
    patch(this.problems, faults.length > 0 && notice("bad", summary));
    patch(this.sketch, gasPath(this.document));
    this.onchange();
  }

  /**
   * Runs a request that carries the document. If that is refused, shows why and gives undefined.
   * @template T
   * @param {() => Promise<T>} send
   */
  async attempt(send) {
    try {
      const reply = await send();
      this.editing.faults = [];
      this.annotate();
      return reply;
    } catch (error) {
      const { errors } = /** @type {{errors?: Fault[]}} */ (error);
      if (!errors?.length) throw error;
      this.editing.faults = errors;
      this.redraw(errors[0].field);
      return undefined;
    }
  }
}
