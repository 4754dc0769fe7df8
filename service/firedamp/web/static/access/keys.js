// Every key of the installation: who holds it, what it may do, until when, and when it was last used.

import { dialog } from "../forms/form.js";
import { signature } from "../forms/signing.js";
import { getAll, post, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { action, badge, empty, loader, notice, pager, table, toast } from "../lib/ui.js";
import { giveVerifierAccess, localClock, makeKey, managesKeys } from "./new-key.js";

/** @import { Key } from "./new-key.js" */

/** @type {(signal: AbortSignal) => {element: HTMLElement}} */
export function keysView(signal) {
  document.title = "Keys · Firedamp";
  if (!managesKeys()) return { element: h("div.card", empty("Keys are managed by an admin of all sites")) };
  const clock = localClock();
  const slot = h("div");
  const pages = pager(() => refresh());

  /** @type {{title: string, kind?: string, cell: (key: Key) => unknown}[]} */
  const columns = [
    { title: "Key", kind: "lead", cell: identity },
    { title: "May", cell: (key) => key.scopes.join(", ") },
    { title: "Sites", cell: (key) => key.sites?.map((id) => h("p", id)) ?? "All" },
    { title: "Made", kind: "whole", cell: (key) => clock.moment(key.created) },
    { title: "Ends", kind: "whole", cell: (key) => moment(key.revoked ?? key.expires) },
    { title: "Last used", kind: "whole", cell: (key) => moment(key.last_used) },
    {
      title: "",
      kind: "actions",
      cell: (key) => key.status === "active" && action("Revoke", () => revoke(key, refresh)),
    },
  ];

  /** @param {string | null} time */
  function moment(time) {
    return time ? clock.moment(time) : h("span.note", "Never");
  }

  /** @param {{items: Key[]}} page */
  function draw({ items }) {
    const activeFirst = items
      .toReversed()
      .sort((a, b) => Number(b.status === "active") - Number(a.status === "active"));
    /** @type {(some: Key[]) => HTMLElement} */
    const rows = (some) => table(columns, some, { key: (/** @type {Key} */ key) => key.id });
    return h("section.card.flush", { "aria-label": "Keys" }, pages(activeFirst, rows));
  }

  /** @type {() => Promise<void>} */
  const refresh = loader(slot, signal, (/** @type {AbortSignal} */ attempt) => getAll("v1/keys", {}, attempt), draw);
  const tools = h(
    "div.tools",
    action("Give a verifier access", () => giveVerifierAccess(null, refresh)),
    action("Make a key", () => makeKey(refresh), { class: "primary" }),
  );
  const heading = h(
    "div",
    h("p.crumbs", h("a", { href: "#/" }, "‹ All sites")),
    h("h1", "Keys"),
    h("p.meta", `Times in ${Intl.DateTimeFormat().resolvedOptions().timeZone}`),
  );
  return { element: h("div.stack", h("header.heading.wrapping", heading, tools), slot) };
}

/** @param {Key} key */
function identity({ id, name, status, warnings }) {
  const active = status === "active";
  const badges = [!active && badge(sentence(status)), id === session.me.id && badge("You", "info")];
  return [
    h("p.said", h("strong", name), badges),
    h("p.note", h("code", id)),
    active && warnings.map((text) => h("p.caution", sentence(text))),
  ];
}

/** @type {(key: Key, onRevoked: () => unknown) => void} */
function revoke({ id, name, scopes }, onRevoked) {
  const signed = signature({ required: false });
  const own = "You are signed in with this key. Without another admin key, only the command line can make a new one.";
  const content = [
    h("p.said", h("strong", name), " is refused from its next request on. That cannot be undone."),
    scopes.includes("ingest") && h("p", "A gateway that uses it can send no more readings until it has a new key."),
    id === session.me.id && notice("warn", h("p", own)),
    signed.element,
  ];
  dialog("Revoke a key", content, "Revoke", async () => {
    await post(`v1/keys/${id}/revoke`, { json: signed.read() });
    toast("The key is revoked.");
    onRevoked();
  });
}
