// The files that a site was sent, and their withdrawal.

import { getAll, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, fileSize, fixed } from "../lib/format.js";
import { action, badge, card, downloadButton, empty, loader, pager, table, toast } from "../lib/ui.js";
import { changeDialog } from "./change.js";

/** @import { Site } from "../lib/findings.js" */

/**
 * @typedef {object} Import
 * @property {number} id
 * @property {string} name
 * @property {string} sha256
 * @property {number} size
 * @property {string} actor
 * @property {string} created
 * @property {string | null} first
 * @property {string | null} last
 * @property {number} accepted
 * @property {number} rejected
 * @property {string | null} withdrawn
 * @property {string | null} withdrawn_by
 * @property {string | null} withdrawn_reason
 */

const MEANING =
  "The site will be as if this file had never come, and values that it had shadowed will stand. " +
  "The file is kept, and can be imported again.";

/**
 * @param {Site} site
 * @param {AbortSignal} signal
 * @param {() => unknown} onWithdrawn
 */
export function importsCard(site, signal, onWithdrawn) {
  const slot = h("div");
  const pages = pager(() => refresh());

  /** @type {{title: string, kind?: string, cell: (file: Import) => unknown}[]} */
  const columns = [
    { title: "File", kind: "lead", cell: (file) => identity(site, file) },
    { title: "Readings", cell: (file) => readings(site, file) },
    { title: "Sent", cell: (file) => [site.clock.moment(file.created), h("p.note", file.actor)] },
    {
      title: "",
      kind: "actions",
      cell: (file) => [
        downloadButton("Download", `${site.path}/imports/${file.id}/file`),
        session.may("operate") && !file.withdrawn && action("Withdraw", () => withdraw(site, file, onWithdrawn)),
      ],
    },
  ];

  /** @type {(files: Import[]) => HTMLElement} */
  const rows = (files) => table(columns, files, { key: (/** @type {Import} */ file) => file.id });
  /** @type {(page: {items: Import[]}) => unknown} */
  const draw = ({ items }) => (items.length ? pages(items.toReversed(), rows) : empty("No file has been imported"));
  /** @type {(attempt: AbortSignal) => Promise<unknown>} */
  const fetchFiles = (attempt) => getAll(`${site.path}/imports`, { limit: 1000 }, attempt);
  /** @type {() => Promise<void>} */
  const refresh = loader(slot, signal, fetchFiles, draw);
  const note = "Each is kept as it was sent, newest first.";
  return { element: card({ title: "Imported files", note, kind: "flush" }, slot), refresh };
}

/** @type {(site: Site, file: Import) => unknown} */
function identity({ clock }, { name, size, sha256, withdrawn, withdrawn_by: by, withdrawn_reason: reason }) {
  return [
    h("p.said", h("strong", name), " ", h("span.note.quantity", fileSize(size)), withdrawn && badge("Withdrawn")),
    h("p.note", h("code.hash", { title: "SHA-256" }, sha256)),
    withdrawn && h("p.note.said", `Withdrawn by ${by}, ${clock.moment(withdrawn)}: ${reason}`),
  ];
}

/** @type {(site: Site, file: Import) => unknown} */
function readings({ clock }, { accepted, rejected, first, last, withdrawn }) {
  return [
    h("p", { class: withdrawn && "struck" }, fixed(accepted, 0), rejected > 0 && `, and ${count(rejected, "reject")}`),
    first && h("p.note", clock.interval(first, last)),
  ];
}

/** @type {(site: Site, file: Import, onWithdrawn: () => unknown) => void} */
function withdraw({ clock, path }, { id, name, accepted, first, last }, onWithdrawn) {
  const holds = [count(accepted, "reading"), first && `, ${clock.interval(first, last)}`];
  changeDialog(clock, {
    title: "Withdraw a file",
    verb: "Withdraw",
    path: `${path}/imports/${id}/withdraw`,
    content: [h("div", h("p.said", h("strong", name)), h("p.note", holds)), h("p", MEANING)],
    onDone() {
      toast("The file is withdrawn.");
      onWithdrawn();
    },
  });
}
