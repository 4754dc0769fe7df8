// What setting up a site and editing one have in common.

import { request, sitePath } from "../lib/api.js";
import { h } from "../lib/dom.js";

/** @import { Table } from "./document.js" */

/** @type {(title: string, back: HTMLElement, ...content: unknown[]) => HTMLElement} */
export function setupPage(title, back, ...content) {
  document.title = `${title} · Firedamp`;
  return h("div.stack", h("header", h("p.crumbs", back), h("h1", title)), content);
}

/** @type {(site: Table, query?: Table) => Promise<Table>} */
export const putSite = async (site, query = {}) =>
  (await request(sitePath(site.id), { method: "PUT", json: site, query })).json();

/**
 * Asks before the user leaves a form with unsaved work, by a link or by closing the tab. Returns what ends that.
 * @type {(isUnsaved: () => boolean, page: AbortSignal) => () => void}
 */
export function guardEdits(isUnsaved, page) {
  const guard = new AbortController();
  const signal = AbortSignal.any([guard.signal, page]);
  /** @param {MouseEvent} event */
  function onClick(event) {
    const isLink = event.target instanceof Element && event.target.closest("a[href^='#']");
    if (isLink && isUnsaved() && !confirm("Leave without saving?")) event.preventDefault();
  }
  addEventListener("click", onClick, { signal });
  addEventListener("beforeunload", (event) => isUnsaved() && event.preventDefault(), { signal });
  return () => guard.abort();
}
