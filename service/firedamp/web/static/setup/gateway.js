// A key for a site's gateway, with a line that tries it.

import { post, session, sitePath } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { action, card, notice, toast } from "../lib/ui.js";

/** @import { Table } from "./document.js" */

/** @type {(text: string) => string} A tag may hold any character that a shell acts on. */
const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** @type {(site: Table, key: string) => string} */
function trialLine(site, key) {
  const address = new URL(`${sitePath(site.id)}/readings?dry_run=true`, document.baseURI);
  const values = JSON.stringify(Object.fromEntries(Object.keys(site.channels).map((tag) => [tag, 0])));
  const message = `'{"time":"'"$(date -u +%FT%TZ)"${shellQuoted(`","values":${values}}`)}`;
  return `curl ${shellQuoted(address.href)} -H ${shellQuoted(`Authorization: Bearer ${key}`)} -d ${message}`;
}

/** @type {(name: string, text: string) => HTMLElement} */
export function copyable(name, text) {
  const code = h("code.block", { role: "group", "aria-label": name }, text);
  async function copy() {
    getSelection()?.selectAllChildren(code);
    if (!navigator.clipboard) return toast("Selected. Copy it with Ctrl-C."); // as on a page served by plain HTTP
    await navigator.clipboard.writeText(text);
    toast("Copied.");
  }
  return h("div.item", code, action("Copy", copy, { "aria-label": `Copy the ${name.toLowerCase()}` }));
}

/** @type {(site: Table) => HTMLElement} */
export function gatewayCard(site) {
  const slot = h("div.stack", { "aria-live": "polite" });
  async function makeKey() {
    const json = { name: `${site.id} gateway`, scopes: ["ingest"], sites: [site.id] };
    const { key } = await post("v1/keys", { json });
    patch(
      slot,
      notice("warn", h("p", "Copy the key now. It is not shown again.")),
      copyable("Key", key),
      h("p", "Paste this into a shell on the gateway. It stores nothing, and should answer with no rejects."),
      copyable("Line to paste", trialLine(site, key)),
      h("p.note", "To send readings, put in the measured values and leave out ?dry_run=true."),
    );
  }
  const mayMakeKeys = !session.me.sites;
  const button = h("div.buttons", action("Make a gateway key", makeKey));
  patch(slot, mayMakeKeys ? button : h("p.note", "Ask an administrator of all sites for one."));
  return card({ title: "Gateway", note: "Its key can send this site's readings, and do nothing else." }, slot);
}
