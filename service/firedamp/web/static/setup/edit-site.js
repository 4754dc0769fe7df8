// Edits a site's document. Saving first shows what changes, and what that does to the tonnes.

import { dialog, form } from "../forms/form.js";
import { get, session, sitePath } from "../lib/api.js";
import { Clock } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { siteLink } from "../lib/route.js";
import { bullets, empty, loader, notice, toast } from "../lib/ui.js";
import { previewTable } from "../views/preview.js";
import { changesBetween, changeTable } from "./changes.js";
import { Editor, fetchSchema } from "./editor.js";
import { guardEdits, putSite, setupPage } from "./page.js";

/** @import { Table } from "./document.js" */
/** @typedef {{site: Table, schema: Table, protocols: {id: string, title: string}[]}} Loaded */

/** @type {(id: string, signal: AbortSignal) => {element: HTMLElement}} */
export function editSiteView(id, signal) {
  const waiting = h("div.card");
  const loading = new AbortController();
  signal.addEventListener("abort", () => loading.abort());

  /** @type {(signal: AbortSignal) => Promise<Loaded>} */
  async function load(signal) {
    const [site, protocols] = await Promise.all([get(sitePath(id), {}, signal), get("v1/protocols", {}, signal)]);
    return { site, protocols, schema: await fetchSchema(site.protocol, signal) };
  }

  /** @param {Loaded} loaded */
  function onLoaded(loaded) {
    loading.abort();
    waiting.replaceWith(...editForm(loaded, signal));
  }

  if (session.may("admin")) loader(waiting, loading.signal, load, onLoaded);
  else waiting.append(empty("Editing a site needs an admin key"));
  return { element: setupPage(`Edit ${id}`, h("a", { href: siteLink(id, "setup") }, "‹ Back to the site"), waiting) };
}

/** @type {(loaded: Loaded, signal: AbortSignal) => HTMLElement[]} */
function editForm({ site, schema, protocols }, signal) {
  const editor = new Editor({ document: site.document, stored: site.document, schema, protocols });
  const changes = () => changesBetween(site.document, editor.document);
  const release = guardEdits(() => changes().length > 0, signal);

  /** The whole document is stored, so another's version would be undone unseen. */
  async function refuseIfOvertaken() {
    const { version } = await get(sitePath(site.id));
    if (version !== site.version) {
      throw new Error(`Version ${version} was stored while you edited version ${site.version}. Reload, and edit that.`);
    }
  }

  /** @param {Table} reviewed */
  async function save(reviewed) {
    await refuseIfOvertaken();
    const saved = await putSite(reviewed);
    release();
    toast(`Saved as version ${saved.version}.`);
    location.hash = siteLink(site.id, "setup");
  }

  async function review() {
    const reviewed = editor.document;
    const changed = changes();
    if (!changed.length) throw new Error("Nothing has changed.");
    await refuseIfOvertaken();
    const trial = await editor.attempt(() => putSite(reviewed, { dry_run: true }));
    if (!trial || signal.aborted) return;
    const warnings = trial.warnings.filter((/** @type {string} */ text) => !site.warnings.includes(text));
    const content = [
      trial.preview && previewTable(new Clock(site.timezone), trial.preview),
      warnings.length > 0 && notice("warn", bullets(warnings)),
      changeTable(changed),
    ];
    dialog(`Save version ${site.version + 1}?`, content, "Save", () => save(reviewed));
  }

  const note = h("p.note", "The new version governs all of the site's history. You see its effect before it is saved.");
  return [editor.element, h("div.card", form([editor.problems, note], "Review the changes", review))];
}
