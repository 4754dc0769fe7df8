// Makes a key, and shows its secret once.

import { dialog, field, select } from "../forms/form.js";
import { getAll, post, session } from "../lib/api.js";
import { addDays, Clock } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { bullets, facts, notice } from "../lib/ui.js";
import { copyable } from "../setup/gateway.js";

/**
 * @typedef {object} Key
 * @property {string} id
 * @property {string} name
 * @property {string[]} scopes
 * @property {string[] | null} sites
 * @property {string} created
 * @property {string | null} expires
 * @property {string | null} revoked
 * @property {string | null} last_used
 * @property {"active" | "expired" | "revoked"} status
 * @property {string[]} warnings
 */

const VERIFIER_DAYS = 90;
const SCOPES = {
  read: "Read: see and download everything",
  ingest: "Ingest: only send readings, as a gateway does",
  operate: "Operate: read, send, enter records, undo and close periods",
  admin: "Admin: also set up, edit and archive sites; with all sites, manage keys",
};
const LIVES = { "30d": "In 30 days", "90d": "In 90 days", "365d": "In a year", day: "After a day that I choose" };

/** @type {() => boolean} */
export const managesKeys = () => session.may("admin") && !session.me.sites;

/** A key belongs to no site, so its times are the browser's. */
export const localClock = () => new Clock(Intl.DateTimeFormat().resolvedOptions().timeZone);

/** @returns {Promise<[string, string][]>} Each site's id, and what to call it. */
async function siteOptions() {
  /** @type {{items: {id: string, name: string}[]}} */
  const { items } = await getAll("v1/sites");
  return items.map(({ id, name }) => [id, name && name !== id ? `${name} (${id})` : id]);
}

/** @type {(value?: string) => HTMLInputElement} */
const holderInput = (value) => h("input", { name: "name", required: true, autocomplete: "off", value });

/** @type {(json: object, onMade?: () => unknown) => Promise<void>} */
async function create(json, onMade) {
  /** @type {Key & {key: string}} */
  const { key, name, scopes, sites, expires, warnings } = await post("v1/keys", { json });
  const address = new URL(sites?.length === 1 ? siteLink(sites[0], "periods") : "#/", document.baseURI);
  const content = [
    notice("warn", h("p", "Copy the key now. It is not shown again.")),
    copyable("Key", key),
    scopes.some((scope) => scope !== "ingest") && [
      h("p", "Its holder signs in at:"),
      copyable("Address", address.href),
    ],
    facts([
      ["Held by", h("span.said", name)],
      ["May", scopes.join(", ")],
      ["Sites", sites?.join(", ") ?? "All"],
      ["Expires", expires ? localClock().exact(expires) : "Never"],
    ]),
    warnings.length > 0 && notice("warn", bullets(warnings.map(sentence))),
  ];
  const shown = dialog("The new key", content, "Done", () => true);
  shown.querySelector("form > .buttons > [type=button]").remove(); // the key is made: there is nothing to cancel
  onMade?.();
}

/**
 * @param {{id: string, name?: string} | null} site Null to ask which.
 * @param {() => unknown} [onMade]
 */
export async function giveVerifierAccess(site, onMade) {
  const options = site ? [[site.id, site.name || site.id]] : await siteOptions();
  if (!options.length) throw new Error("Set up a site first.");
  const chooser = select(options.length > 1 ? [["", ""], ...options] : options, { name: "sites", required: true });
  const holder = holderInput("Verifier");
  const content = [
    h("p", `This makes a key that can see and download all of one site for ${VERIFIER_DAYS} days, and change nothing.`),
    h("div.fields", field("Held by", holder), field("Site", chooser)),
  ];
  dialog("Give a verifier access", content, "Make the key", () =>
    create(
      { name: holder.value.trim(), scopes: ["read"], sites: [chooser.value], expires: `${VERIFIER_DAYS}d` },
      onMade,
    ),
  );
  holder.select();
}

/** @param {() => unknown} onMade */
export async function makeKey(onMade) {
  const holder = holderInput();
  const scopes = Object.entries(SCOPES).map(([value, text]) =>
    h("label.check", h("input", { type: "radio", name: "scopes", value, checked: value === "read" }), text),
  );
  const scope = h("fieldset", h("legend", "May"), scopes);
  const sites = sitesChoice(await siteOptions());
  const expiry = expiryChoice();
  const content = [
    field("Held by", holder, { hint: "A person or a gateway. The audit log gives this name." }),
    scope,
    sites.element,
    expiry.element,
  ];
  dialog("Make a key", content, "Make the key", () => {
    const chosen = scope.querySelector(":checked").value;
    return create({ name: holder.value.trim(), scopes: [chosen], sites: sites.read(), expires: expiry.read() }, onMade);
  });
}

/** @param {[string, string][]} options */
function sitesChoice(options) {
  const all = h("input", { type: "checkbox", onchange: () => (some.hidden = all.checked) });
  const boxes = options.map(([value, text]) => h("label.check.said", h("input", { type: "checkbox", value }), text));
  const others = h("input", { name: "sites", autocomplete: "off", autocapitalize: "off" });
  const hint = "The ids of sites that are archived or still to be set up, with commas between them.";
  const some = h("div.stack", h("div.choices-list", boxes), field("Other sites", others, { optional: true, hint }));

  function read() {
    if (all.checked) return null;
    const ticked = [...some.querySelectorAll(":checked")].map((box) => box.value);
    const ids = [...new Set([...ticked, ...others.value.split(/[\s,]+/).filter(Boolean)])];
    if (!ids.length) throw new Error("Choose the key's sites, or all sites.");
    return ids;
  }

  const everywhere = h("label.check", all, "All sites, later ones too");
  return { element: h("fieldset", h("legend", "Sites"), everywhere, some), read };
}

function expiryChoice() {
  const clock = localClock();
  const life = select([["", "Never"], ...Object.entries(LIVES)], { name: "expires", onchange: lay });
  const day = h("input", { type: "date", name: "expires", min: clock.date(), max: "2199-12-30" });
  const dayField = field("Last day", day);

  function lay() {
    day.required = life.value === "day";
    day.disabled = !day.required;
    dayField.hidden = !day.required;
  }

  function read() {
    if (life.value !== "day") return life.value || null;
    return new Date(clock.instant(addDays(day.value, 1))).toISOString();
  }

  lay();
  return { element: h("div.fields", field("Expires", life), dayField), read };
}
