// Archives a site, finds the archived ones, and restores them.

import { getAll, session, sitePath } from "../lib/api.js";
import { Clock } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { siteLink } from "../lib/route.js";
import { action, card, loader, notice, table, toast } from "../lib/ui.js";
import { changeDialog } from "./change.js";

/** @typedef {{id: string, name: string, timezone: string, archived?: string | null}} Listed */

const MEANING = "An archived site is left out of lists, totals and alerts. Nothing is deleted, and it can be restored.";
const UNTOUCHED = "Closed periods and their bundles stay as they are.";

/** @type {(site: Listed) => HTMLElement} */
const named = ({ id, name }) => h("p.said", h("strong", name || id), " ", h("code", id));

/** @type {(site: Listed) => HTMLElement | null} */
export function archiveCard(site) {
  if (site.archived) return null;
  const archive = () =>
    changeDialog(new Clock(site.timezone), {
      title: "Archive a site",
      verb: "Archive",
      path: `${sitePath(site.id)}/archive`,
      content: [named(site), h("p", `${MEANING} These tonnes leave the totals:`)],
      ifClosed: UNTOUCHED,
      onDone() {
        toast("The site is archived.");
        location.hash = "#/";
      },
    });
  return card({ title: "Archive", note: MEANING }, action("Archive the site", archive));
}

/** @type {(site: Listed, onRestored: () => unknown) => HTMLElement | null} */
function restoreButton(site, onRestored) {
  const restore = () =>
    changeDialog(new Clock(site.timezone), {
      title: "Restore a site",
      verb: "Restore",
      path: `${sitePath(site.id)}/restore`,
      content: [named(site), h("p", "It returns to the lists and alerts, and these tonnes return to the totals:")],
      ifClosed: UNTOUCHED,
      onDone() {
        site.archived = null;
        toast("The site is restored.");
        onRestored();
      },
    });
  return session.may("admin") ? action("Restore", restore) : null;
}

/** @type {(site: Listed & {clock: Clock}, onRestored: () => unknown) => HTMLElement | null} */
export function archivedNotice(site, onRestored) {
  if (!site.archived) return null;
  const since = h("strong", `Archived on ${site.clock.moment(site.archived)}. `);
  return notice("warn", h("p", since, "It is in no total, and raises no alerts."), restoreButton(site, onRestored));
}

/**
 * Empty while no site is archived.
 * @type {(signal: AbortSignal, onRestored: () => unknown) => HTMLElement}
 */
export function archivedSites(signal, onRestored) {
  const slot = h("div.quiet");
  const reload = () => Promise.all([refresh(), onRestored()]);

  /** @type {{title: string, kind?: string, cell: (site: Listed) => unknown}[]} */
  const columns = [
    {
      title: "Site",
      kind: "lead",
      cell: ({ id, name }) => [h("a.name", { href: siteLink(id) }, name || id), h("p.note", h("code", id))],
    },
    { title: "Archived", cell: (site) => new Clock(site.timezone).exact(site.archived) },
    { title: "", kind: "actions", cell: (site) => restoreButton(site, reload) },
  ];

  /** @param {{items: Listed[]}} page */
  function draw({ items }) {
    if (!items.length) return null;
    const rows = table(columns, items, { key: (/** @type {Listed} */ site) => site.id });
    return h("details.card.fold.archived", h("summary", `Archived sites (${items.length})`), rows);
  }

  /** @type {(attempt: AbortSignal) => Promise<unknown>} */
  const fetchArchived = (attempt) => getAll("v1/sites", { archived: true }, attempt);
  /** @type {() => Promise<void>} */
  const refresh = loader(slot, signal, fetchArchived, draw);
  return slot;
}
