// A site's Setup tab: its gas path, the versions of its document, and a key for its gateway.

import { field, select } from "../forms/form.js";
import { get, getAll, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { card, loader } from "../lib/ui.js";
import { archiveCard } from "../undo/archive.js";
import { changesBetween, changeTable } from "./changes.js";
import { gasPath } from "./gas-path.js";
import { gatewayCard } from "./gateway.js";

/** @import { Site } from "../lib/findings.js" */
/** @typedef {{version: number, actor: string, created: string}} Version */

/** @type {(site: Site, signal: AbortSignal) => {element: HTMLElement}} */
export function setupTab(site, signal) {
  const isAdmin = session.may("admin");
  const tools = isAdmin && h("a.button.primary", { href: `#/edit/${site.id}` }, "Edit the site");
  const sketch = card({ title: "Gas path", tools }, gasPath(site.document));
  const forAdmins = isAdmin && [gatewayCard(site.document), archiveCard(site)];
  return { element: h("div.stack", sketch, versionsCard(site, signal), forAdmins) };
}

/** @type {(site: Site, signal: AbortSignal) => HTMLElement} */
function versionsCard(site, signal) {
  const [earlier, later] = [select([]), select([])];
  const choices = h("div.fields.halves", { hidden: true }, field("Compare", earlier), field("With", later));
  const slot = h("div");

  /** @type {(version: Version) => string} */
  const described = ({ version, created, actor }) => `Version ${version}, ${site.clock.exact(created)}, by ${actor}`;

  /** @param {AbortSignal} signal */
  async function compare(signal) {
    if (!later.value) {
      /** @type {Version[]} */
      const versions = (await getAll(`${site.path}/versions`, {}, signal)).items.toReversed();
      if (versions.length === 1) return h("p.note", `${described(versions[0])}, is the only one.`);
      for (const choice of [earlier, later]) {
        choice.replaceChildren(...versions.map((one) => h("option", { value: one.version }, described(one))));
      }
      earlier.selectedIndex = 1;
      choices.hidden = false;
    }
    const asked = [earlier, later].map(({ value }) => get(`${site.path}/versions/${value}`, {}, signal));
    const [before, after] = await Promise.all(asked);
    return changeTable(changesBetween(before.document, after.document));
  }

  choices.onchange = loader(slot, signal, compare, (/** @type {HTMLElement} */ drawn) => drawn);
  const note = "The latest governs all of the site's history. A closed period keeps the one that it was closed with.";
  return card({ title: "Versions", note }, h("div.stack", choices, slot));
}
