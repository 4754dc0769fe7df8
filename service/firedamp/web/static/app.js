// Signs in, frames the page, and shows the view that the address names.

import { keysView } from "./access/keys.js";
import { managesKeys } from "./access/new-key.js";
import { get, server, session, setReachable } from "./lib/api.js";
import { h, patch } from "./lib/dom.js";
import { currentRoute } from "./lib/route.js";
import { loader } from "./lib/ui.js";
import { editSiteView } from "./setup/edit-site.js";
import { newSiteView } from "./setup/new-site.js";
import { brand, signInView } from "./views/signin.js";
import { siteView } from "./views/site.js";
import { sitesView } from "./views/sites.js";

const root = document.getElementById("app");
const main = h("main", { tabindex: -1 });
const banner = h("div", { role: "status" });
let page = null;

function leave() {
  page?.life.abort();
  page = null;
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  setReachable(true);
}

function signOut(why) {
  leave();
  session.forget();
  document.title = "Sign in · Firedamp";
  root.replaceChildren(signInView(why, enter));
  root.querySelector("[type=password]").focus();
}

function enter() {
  const bar = h(
    "header.bar",
    h("button.skip", { onclick: () => main.focus() }, "Skip to content"),
    h("a.home", { href: "#/" }, brand()),
    h("span.who", { title: `This key may: ${session.me.scopes.join(", ")}` }, session.me.name),
    !session.may("operate") && h("span.scope", "Read only"),
    managesKeys() && h("a", { href: "#/keys" }, "Keys"),
    h("a", { href: "docs" }, "API"),
    h("button", { onclick: () => signOut() }, "Sign out"),
  );
  root.replaceChildren(bar, banner, main);
  navigate();
}

function viewOf(route, signal) {
  if (route.site) return siteView(route, signal);
  if (route.section === "new") return newSiteView(signal);
  if (route.section === "edit" && route.id) return editSiteView(route.id, signal);
  if (route.section === "keys") return keysView(signal);
  return sitesView(signal);
}

function navigate() {
  if (!session.me) return;
  const route = currentRoute();
  if (page && route.site && page.site === route.site) return page.show(route);
  leave();
  const life = new AbortController();
  page = { life, site: route.site, ...viewOf(route, life.signal) };
  main.replaceChildren(page.element);
  main.focus();
  scrollTo(0, 0);
}

function resume() {
  const life = new AbortController();
  const slot = h("main");
  root.replaceChildren(slot);
  const whoAmI = (signal) =>
    get("v1/me", {}, signal).catch((error) => (error.status === 401 ? null : Promise.reject(error)));
  loader(slot, life.signal, whoAmI, (me) => {
    life.abort();
    session.me = me;
    if (me) enter();
    else signOut("Your key is no longer accepted.");
  });
}

server.addEventListener("refused", () => signOut("Your key is no longer accepted."));
server.addEventListener("reach", () => {
  const text = [h("strong", "Disconnected. "), "These figures may be out of date. Reconnecting…"];
  patch(banner, !server.reachable && h("p.offline", text));
  document.body.classList.toggle("disconnected", !server.reachable);
});
addEventListener("hashchange", navigate);

if (session.key) resume();
else signOut();
