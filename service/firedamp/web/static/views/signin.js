// Asks for a key.

import { form, field } from "../forms/form.js";
import { ApiError, get, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { notice } from "../lib/ui.js";

export const brand = () => h("span.brand", h("img", { src: "static/icon.svg", alt: "" }), "Firedamp");

export function signInView(why, onSignedIn) {
  const key = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const onDevice = h("input", { type: "checkbox" });

  async function signIn() {
    session.key = key.value.trim();
    const unknown = new ApiError(401, "This key is unknown, has expired or has been revoked.");
    if (!/^[!-~]+$/.test(session.key)) throw unknown; // no header could carry it
    const me = await get("v1/me").catch((error) => Promise.reject(error.status === 401 ? unknown : error));
    if (!me.scopes.includes("read")) throw new ApiError(403, "This key may only send readings. Use one that may read.");
    session.me = me;
    session.keep(onDevice.checked);
    onSignedIn();
  }

  // A password manager files the key under a name.
  const name = h("input", { hidden: true, autocomplete: "username", value: "API key" });
  const fields = [name, field("API key", key), h("label.check", onDevice, "Stay signed in on this device")];
  return h(
    "main.signin",
    h(
      "div.card",
      brand(),
      h("h1", "Sign in"),
      why && notice("warn", why),
      form(fields, "Sign in", signIn),
      h("p.note", h("code", "firedamp up"), " prints the first key. An admin makes others here."),
    ),
  );
}
