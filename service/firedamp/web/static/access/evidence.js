// Certificates, approvals and invoices: attaching them to a record, and getting them back.

import { dialog, field } from "../forms/form.js";
import { download, getAll, post, session } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, fileSize } from "../lib/format.js";
import { action, card, downloadButton, empty, table, toast } from "../lib/ui.js";

/** @import { Signed } from "../forms/signing.js" */
/** @import { Site } from "../lib/findings.js" */
/** @typedef {{sha256: string, filename: string, size: number, actor: string, created: string}} Attachment */

const LARGEST_MIB = 25;
const MIB = 1024 * 1024;
const SHORT_HASH = 12;

/** @type {WeakMap<Site, Map<string, string>>} File names by hash, as last fetched. */
const filenames = new WeakMap();

/**
 * Also lets `evidenceLinks` call the files by their names.
 * @type {(site: Site, signal: AbortSignal) => Promise<Attachment[]>}
 */
export async function fetchAttachments(site, signal) {
  /** @type {{items: Attachment[]}} */
  const { items } = await getAll(`${site.path}/attachments`, { limit: 1000 }, signal);
  filenames.set(site, new Map(items.map(({ sha256, filename }) => [sha256, filename])));
  return items;
}

/** @type {(site: Site, hashes: string[] | undefined) => HTMLElement | null} */
export function evidenceLinks(site, hashes) {
  if (!hashes?.length) return null;
  const links = [hashes].flat().map((sha256) => {
    const name = filenames.get(site)?.get(sha256.toLowerCase()) ?? sha256.slice(0, SHORT_HASH);
    const save = () => download(`${site.path}/attachments/${encodeURIComponent(sha256)}`);
    return action(name, save, { class: "download file", title: `SHA-256 ${sha256}` });
  });
  return h("p.evidence", h("span.note", "Evidence"), links);
}

/**
 * Nothing is sent before `upload`, since what is stored can never be deleted. That gives the record's `attachments`.
 * @param {Site} site
 */
export function evidencePicker(site, optional = true) {
  /** @type {HTMLInputElement} */
  const input = h("input", { type: "file", name: "attachments", multiple: true, onchange: add });
  const list = h("ul.chosen");
  /** @type {Set<File>} */
  const files = new Set();

  function add() {
    for (const file of input.files ?? []) files.add(file);
    input.value = "";
    drawList();
  }

  /** @param {File} file */
  function item(file) {
    function onclick() {
      files.delete(file);
      drawList();
      input.focus();
    }
    const remove = h("button.link", { type: "button", onclick, "aria-label": `Remove ${file.name}` }, "Remove");
    return h("li", h("span.said", file.name, " ", h("span.note.quantity", fileSize(file.size))), remove);
  }

  function drawList() {
    patch(list, [...files].map(item));
  }

  /**
   * @param {Signed} [signed] A name and a reason, for the audit log.
   * @returns {Promise<{attachments?: string[]}>}
   */
  async function upload(signed = {}) {
    for (const { name, size } of files) {
      if (!size) throw new Error(`The file “${name}” is empty.`);
      if (size > LARGEST_MIB * MIB) throw new Error(`The file “${name}” is over ${LARGEST_MIB} MiB.`);
    }
    const hashes = new Set();
    for (const file of files) {
      const body = new FormData();
      body.set("file", file);
      for (const [key, text] of Object.entries(signed)) body.set(key, text);
      hashes.add((await post(`${site.path}/attachments`, { body })).sha256);
    }
    return hashes.size ? { attachments: [...hashes] } : {};
  }

  const hint = `Certificates, approvals or invoices of up to ${LARGEST_MIB} MiB each. They go into the verifier's bundle.`;
  /** @type {HTMLElement} */
  const element = field("Evidence", input, { hint, optional, wide: true });
  const drop = h("div.drop.small", h("strong", { "aria-hidden": "true" }, "Choose files, or drop them here"));
  input.replaceWith(drop, list);
  drop.append(input);
  return { element, upload };
}

/** @type {(site: Site, onAdded: () => unknown) => void} */
function addFiles(site, onAdded) {
  const picker = evidencePicker(site, false);
  const use = h("p", "For a sheet of records or the site document, which name a file by its SHA-256 in attachments.");
  dialog("Add files", [use, picker.element], "Add", async () => {
    const { attachments } = await picker.upload();
    if (!attachments) throw new Error("Choose a file.");
    toast(`Stored ${count(attachments.length, "file")}.`);
    onAdded();
  });
}

/**
 * @param {Site} site
 * @param {Attachment[]} attachments
 * @param {(items: Attachment[], draw: (some: Attachment[]) => unknown) => unknown} pages
 * @param {() => unknown} onAdded
 */
export function evidenceCard(site, attachments, pages, onAdded) {
  /** @type {{title: string, kind?: string, cell: (file: Attachment) => unknown}[]} */
  const columns = [
    {
      title: "File",
      kind: "lead",
      cell: ({ filename, size, sha256 }) => [
        h("p.said", h("strong", filename), " ", h("span.note.quantity", fileSize(size))),
        h("p.note", h("code.hash", { title: "SHA-256" }, sha256)),
      ],
    },
    { title: "Added", cell: ({ created, actor }) => [site.clock.moment(created), h("p.note", actor)] },
    {
      title: "",
      kind: "actions",
      cell: ({ sha256 }) => downloadButton("Download", `${site.path}/attachments/${sha256}`),
    },
  ];
  /** @type {(some: Attachment[]) => HTMLElement} */
  const rows = (some) => table(columns, some, { key: (/** @type {Attachment} */ file) => file.sha256 });
  const tools = session.may("operate") && action("Add files", () => addFiles(site, onAdded));
  const note = "The files attached to records and releases.";
  return card(
    { title: "Evidence", note, tools, kind: "flush" },
    attachments.length ? pages(attachments.toReversed(), rows) : empty("No files yet"),
  );
}
