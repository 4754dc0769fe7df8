// Sets up a site in three steps: where to start from, the document's form, and the first readings.

import { field, form, select } from "../forms/form.js";
import { objectFields } from "../forms/schema.js";
import { ApiError, get, getAll, post, session, sitePath } from "../lib/api.js";
import { addDays, Clock } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { count, label, sentence } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { action, bullets, card, empty, loader, notice } from "../lib/ui.js";
import { Editor, fetchSchema } from "./editor.js";
import { gatewayCard } from "./gateway.js";
import { guardEdits, putSite, setupPage } from "./page.js";

/** @import { Table } from "./document.js" */
/** @typedef {{id: string, title: string, activities: string[]}} Protocol */

const STEPS = ["Start", "Confirm", "Connect"];

/** @type {(text: string) => string} The server names a file's setting as the command line has it. */
const withoutFlags = (text) => text.replaceAll(/\[files\] (\w+) \(--[\w-]+\)/g, (_, key) => `“${label(key)}”`);

/** @type {(name: string) => string} */
const idFrom = (name) =>
  name
    .normalize("NFKD")
    .toLowerCase()
    .replaceAll(/\p{M}|'/gu, "")
    .replaceAll(/[^a-z0-9]+/g, "-")
    .slice(0, 64)
    .replaceAll(/^-|-$/g, "");

/** @type {(id: string) => Promise<void>} Storing a document under an id that is taken would replace that site's. */
async function refuseIfTaken(id) {
  const lists = await Promise.all([getAll("v1/sites", {}), getAll("v1/sites", { archived: true })]);
  if (lists.some(({ items }) => items.some((/** @type {Table} */ site) => site.id === id))) {
    const message = `there is already a site ${id}, in use or archived`;
    throw new ApiError(422, message, [{ field: "id", message }]);
  }
}

/** @type {(signal: AbortSignal) => {element: HTMLElement}} */
export function newSiteView(signal) {
  const steps = h("ol.steps", { tabindex: -1 });
  const slot = h("div.stack");
  /** @type {(step: string, ...content: HTMLElement[]) => void} */
  function show(step, ...content) {
    patch(
      steps,
      STEPS.map((name) => h("li", { "aria-current": name === step && "step" }, name)),
    );
    slot.replaceChildren(...content);
    steps.focus();
    scrollTo(0, 0);
  }

  /** @param {Protocol[]} protocols */
  function begin(protocols) {
    const start = startForm(protocols, async (draft, file) => {
      const schema = await fetchSchema(draft.document.protocol, signal);
      const editor = new Editor({ ...draft, schema, protocols, stored: null, fromFile: Boolean(file) });
      const release = guardEdits(() => editor.element.isConnected, signal);
      /** @param {Table} saved */
      function onSaved(saved) {
        release();
        show("Connect", ...firstReadings(saved, file));
      }
      show("Confirm", ...confirmation(editor, draft, onSaved, () => show("Start", start)));
    });
    show("Start", start);
  }

  if (session.may("admin")) {
    const waiting = h("div.card");
    const loading = new AbortController();
    signal.addEventListener("abort", () => loading.abort());
    slot.append(waiting);
    /** @param {Protocol[]} protocols */
    function onLoaded(protocols) {
      loading.abort();
      begin(protocols);
    }
    loader(waiting, loading.signal, () => get("v1/protocols", {}, signal), onLoaded);
  } else slot.append(h("div.card", empty("Setting up a site needs an admin key")));
  return { element: setupPage("Set up a site", h("a", { href: "#/" }, "‹ All sites"), steps, slot) };
}

/** @type {(protocols: Protocol[], onDraft: (draft: any, file?: File) => Promise<void>) => HTMLElement} */
function startForm(protocols, onDraft) {
  const name = h("input", { name: "name", maxlength: 200, autocomplete: "off" });
  const id = h("input", { name: "id", required: true, maxlength: 64, pattern: "[A-Za-z0-9][\\w\\-]*" });
  const titles = protocols.map((one) => [one.id, one.title]);
  const protocol = select([["", "Choose…"], ...titles], { name: "protocol", required: true });
  const activity = select([], { name: "activity", required: true, disabled: true });
  const activityField = field("Activity", activity);
  const chooser = h("input", { type: "file", "aria-label": "Logger file" });
  const prompt = h("span");
  const questions = h("div.stack");
  /** @type {Map<string, {read: () => Table}>} The file's settings that the server has asked for. */
  const answers = new Map();

  name.oninput = () => {
    id.defaultValue = idFrom(name.value); // no longer shown once the user has typed an id
  };
  protocol.onchange = () => {
    const kinds = protocols.find((one) => one.id === protocol.value)?.activities ?? [];
    activity.replaceChildren(
      ...["", ...kinds].map((value) => h("option", { value }, value ? label(value) : "Choose…")),
    );
    activity.disabled = !kinds.length;
    activityField.hidden = !kinds.length;
  };
  chooser.onchange = () => {
    const [file] = chooser.files;
    const note = file ? "Choose or drop another" : "CSV, TSV, TOA5 or xlsx. Without one you start from an example.";
    patch(prompt, h("strong", file?.name ?? "Choose a logger file, or drop it here"), h("span.note", note));
    answers.clear();
    questions.replaceChildren();
  };

  /** @param {import("./slot.js").Fault} fault */
  async function ask(fault) {
    const setting = (await fetchSchema(protocol.value)).$defs.FileSettings.properties[fault.field];
    fault.message = withoutFlags(fault.message);
    if (!setting || answers.has(fault.field)) return;
    const fields = objectFields({ properties: { [fault.field]: setting } }, {});
    answers.set(fault.field, fields);
    questions.append(fields.element);
  }

  /** @param {File} [file] */
  async function fetchDraft(file) {
    const path = `${sitePath(id.value)}/draft`;
    const choice = { protocol: protocol.value, activity: activity.value || null };
    if (!file) return get(path, choice);
    const settings = Object.assign({}, ...[...answers.values()].map((answer) => answer.read()));
    const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
    try {
      return await post(path, { body: file, query: { ...settings, ...choice, zone, name: file.name } });
    } catch (error) {
      for (const fault of /** @type {ApiError} */ (error).errors ?? []) await ask(fault);
      throw error;
    }
  }

  async function submit() {
    const [file] = chooser.files;
    await refuseIfTaken(id.value);
    const draft = await fetchDraft(file);
    draft.document.name = name.value.trim() || id.value;
    await onDraft(draft, file);
  }

  protocol.onchange();
  chooser.onchange();
  const fields = h(
    "div.fields.halves",
    field("Name", name),
    field("Id", id, { hint: "Letters, digits, - and _. Gateways use it, and it cannot change." }),
    field("Protocol", protocol),
    activityField,
  );
  const content = [fields, h("label.drop", chooser, prompt), questions];
  return card({ title: "Start", note: "Nothing is stored until the next step." }, form(content, "Continue", submit));
}

/** @type {(report: Table | null) => HTMLElement | false} What the reader noticed in the file, before it is imported. */
function doubtsAbout(report) {
  const lines = [...(report?.notes ?? [])];
  const [first] = report?.unreadable ?? [];
  if (report && first) {
    const unreadable = count(report.unreadable_rows + report.unreadable_cells, "row or cell", "rows or cells");
    lines.push(`${unreadable} could not be read. Line ${first.line}: ${first.reason}`);
  }
  return lines.length > 0 && notice("warn", bullets(lines.map((line) => sentence(withoutFlags(line)))));
}

/** @type {(editor: Editor, draft: Table, onSaved: (saved: Table) => void, back: () => void) => HTMLElement[]} */
function confirmation(editor, draft, onSaved, back) {
  const checked = h("input", { type: "checkbox", required: true });
  const text = h("span");
  const agreement = h("label.check", checked, text);
  editor.onchange = () => {
    patch(text, `I have checked what is still marked (${editor.guesses})`);
    agreement.hidden = !editor.guesses;
    checked.disabled = !editor.guesses;
  };
  editor.onchange();
  async function create() {
    await refuseIfTaken(editor.document.id);
    const saved = await editor.attempt(() => putSite(editor.document));
    if (saved) onSaved(saved);
  }
  const source = draft.file ? `Drafted from ${count(draft.file.rows, "row")} of ${draft.file.name}.` : "An example.";
  const advice = " Check each value marked as a guess: the tonnes are only as right as those.";
  return [
    notice("info", h("p", h("strong", source), advice)),
    h("div", doubtsAbout(draft.file)),
    editor.element,
    h("div.card", form([editor.problems, agreement], "Create the site", create, action("Back", back))),
  ];
}

/** @type {(saved: Table, file?: File) => HTMLElement[]} */
function firstReadings(saved, file) {
  const open = h("a.button.primary", { href: siteLink(saved.id) }, "Open the site");
  const warnings = saved.warnings.length > 0 && notice("warn", bullets(saved.warnings));
  return [
    notice("good", h("p", h("strong", `${saved.name || saved.id} is set up.`)), open),
    warnings,
    file && importCard(saved, file, open),
    gatewayCard(saved.document),
  ].filter(Boolean);
}

/** @type {(site: Table, file: File, open: HTMLAnchorElement) => HTMLElement} */
function importCard(site, file, open) {
  const slot = h("div", { "aria-live": "polite" });
  async function send() {
    const receipt = await post(`${sitePath(site.id)}/readings`, { body: file, query: { name: file.name } });
    const rejects = receipt.rejected > 0 && ` ${count(receipt.rejected, "reject")} kept, under Data.`;
    const done = h("p", h("strong", `Imported ${count(receipt.accepted, "reading")}.`), rejects);
    slot.replaceChildren(notice(receipt.rejected ? "warn" : "good", done));
    if (receipt.file?.first) {
      const clock = new Clock(site.timezone);
      const days = { from: clock.date(receipt.file.first), to: addDays(clock.date(receipt.file.last), 1) };
      open.href = siteLink(site.id, "overview", days);
    }
    open.focus();
  }
  slot.append(form([], "Import the file", send));
  return card({ title: "Readings", note: `From ${file.name}. An import can be withdrawn.` }, slot);
}
