// Who gets a site's alerts by e-mail, and whether the mail arrives.

import { dialog, field, select } from "../forms/form.js";
import { signature } from "../forms/signing.js";
import { get, post, request, session } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, sentence } from "../lib/format.js";
import { action, card, facts, loader, notice, toast } from "../lib/ui.js";

/** @import { Site } from "../lib/findings.js" */

/**
 * @typedef {object} Mail
 * @property {string[]} recipients
 * @property {keyof typeof SEVERITIES} least_severity
 * @property {boolean} weekly_summary
 * @property {boolean} configured
 * @property {number} waiting
 * @property {string | null} error
 */

const SEVERITIES = { warning: "Warnings and critical alerts", critical: "Critical alerts only" };

/** @type {(site: Site, signal: AbortSignal) => {element: HTMLElement, refresh: () => Promise<void>}} */
export function mailCard(site, signal) {
  const slot = h("div.stack");
  const outcome = h("div", { role: "status" });

  async function sendTest() {
    patch(outcome);
    /** @type {{accepted: string[], error: string | null}} */
    const { accepted, error } = await post(`${site.path}/mail/test`);
    const taken = accepted.length > 0 && `The mail server took a test message for ${accepted.join(", ")}. `;
    patch(outcome, notice(error ? "bad" : "good", h("p.said", taken, error && [h("strong", "Not sent: "), error])));
  }

  function onSaved() {
    patch(outcome);
    return refresh();
  }

  /** @param {Mail} mail */
  function draw(mail) {
    const anyone = mail.recipients.length > 0;
    const buttons = h(
      "div.buttons",
      action(anyone ? "Change" : "Add recipients", () => change(site, mail, onSaved)),
      anyone && action("Send a test", sendTest),
    );
    const chosen = facts([
      ["Recipients", h("span.said", mail.recipients.join(", "))],
      ["They get", SEVERITIES[mail.least_severity]],
      ["Weekly summary", mail.weekly_summary ? "On Mondays" : "No"],
    ]);
    return [
      anyone ? chosen : h("p", "Nobody gets e-mail about this site. An outage is seen only here, or by a webhook."),
      trouble(mail),
      session.may("operate") && buttons,
    ];
  }

  /** @type {() => Promise<void>} */
  const refresh = loader(slot, signal, (/** @type {AbortSignal} */ once) => get(`${site.path}/mail`, {}, once), draw);
  return { element: card({ title: "E-mail" }, h("div.stack", slot, outcome)), refresh };
}

/** @param {Mail} mail */
function trouble({ configured, recipients, waiting, error }) {
  if (!configured) {
    const remedy = ["Whoever runs Firedamp names one with ", h("code", "FIREDAMP_SMTP_HOST"), "."];
    return notice(recipients.length ? "bad" : "info", h("p", "No mail can be sent: there is no mail server. ", remedy));
  }
  if (!error) return null;
  return notice("bad", h("p.said", h("strong", `${count(waiting, "message")} could not be sent. `), sentence(error)));
}

/** @type {(site: Site, mail: Mail, onSaved: () => unknown) => void} */
function change(site, mail, onSaved) {
  const plain = { autocapitalize: "off", spellcheck: "false", inputmode: "email" };
  const recipients = h("textarea", { name: "recipients", rows: 3, ...plain }, mail.recipients.join("\n"));
  const severity = select(Object.entries(SEVERITIES), { name: "least_severity" });
  severity.value = mail.least_severity;
  const weekly = h("input", { type: "checkbox", checked: mail.weekly_summary });
  const signed = signature({ required: false });
  const content = [
    field("Recipients", recipients, { hint: "One address on each line. With none, no mail is sent." }),
    field("They get", severity),
    h("label.check", weekly, "A weekly summary: tonnes earned, lost and held, and what falls due"),
    signed.element,
  ];
  dialog("E-mail", content, "Save", async () => {
    const json = {
      recipients: addresses(recipients.value),
      least_severity: severity.value,
      weekly_summary: weekly.checked,
      ...signed.read(),
    };
    await request(`${site.path}/mail`, { method: "PUT", json });
    toast("The e-mail settings are saved.");
    await onSaved();
  });
}

/**
 * Also as a mail program copies them: `"Ames, Ann" <ann@example.com>; bob@example.com`.
 * @param {string} text
 */
function addresses(text) {
  const bare = text.replaceAll(/(?:"[^"\n]*"\s*|[^,;\n<>@"]*)<([^<>]*)>/g, " $1 ");
  return bare.split(/[\s,;]+/).filter(Boolean);
}
