// Alerts, open and past.

import { mailCard } from "../access/mail.js";
import { get, post, session, sitePath } from "../lib/api.js";
import { HOUR } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { duration, number, sentence, TONNES, tonnes } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { action, badge, card, empty, loader, pager, skeleton, withCode } from "../lib/ui.js";

const PAST_SHOWN = 200;

/** `placeOf(alert)` gives its site's `clock`, and its `name` where several sites are listed. */
export function alertList(alerts, placeOf, onChange) {
  return h(
    "ul.alerts",
    alerts.map((alert) => item(alert, placeOf(alert), onChange)),
  );
}

function item(alert, { clock, name }, onChange) {
  async function acknowledge() {
    await post(`${sitePath(alert.site)}/alerts/${alert.id}/acknowledge`);
    await onChange?.();
  }
  const tone = alert.closed ? "plain" : alert.severity === "critical" ? "bad" : "warn";
  const waiting = !alert.closed && !alert.acknowledged && session.may("operate");
  return h(
    "li",
    { class: tone, "data-key": alert.id },
    h(
      "div",
      h("p.title", alert.title, badge(sentence(alert.severity), tone)),
      h("p", withCode(alert.detail)),
      h("p.meta", name && h("a", { href: siteLink(alert.site, "alerts") }, name), remarks(alert, clock)),
    ),
    h(
      "div.tools",
      alert.kind.endsWith("-waiting") &&
        !alert.closed &&
        h("a.button", { href: siteLink(alert.site, "data") }, "Review"),
      alert.code && !alert.closed && h("a.button", { href: siteLink(alert.site, "readiness") }, "See the finding"),
      waiting && action("Acknowledge", acknowledge),
    ),
  );
}

function remarks(alert, clock) {
  const left = (time) => (Date.parse(time) - Date.now()) / HOUR;
  const rate = `${alert.estimated ? "An estimated " : ""}${number(alert.tco2e_per_hour, 3)} ${TONNES} an hour`;
  const pressing = [
    alert.held_tco2e > 0 && `${tonnes(alert.held_tco2e)} ${TONNES} held`,
    alert.tco2e_per_hour > 0 && rate,
    left(alert.next_tier_at) > 0 && `A lower substitute in ${duration(left(alert.next_tier_at))}`,
    left(alert.forfeits_at) > 0 && `Forfeited in ${duration(left(alert.forfeits_at))}`,
  ];
  const plain = [
    alert.closed ? clock.interval(alert.since, alert.closed) : `Since ${clock.moment(alert.since)}`,
    alert.cleared && !alert.closed && `Cleared ${clock.moment(alert.cleared)}`,
    alert.acknowledged && `Acknowledged by ${alert.acknowledged_by}, ${clock.moment(alert.acknowledged)}`,
  ];
  return [
    !alert.closed && !alert.cleared && pressing.map((text) => text && h("strong", text)),
    plain.map((text) => text && h("span", text)),
  ];
}

export function alertsTab(site, signal) {
  const open = h("div", skeleton());
  const past = h("div");
  const pages = pager(() => refresh());
  const list = (alerts) => alertList(alerts, () => ({ clock: site.clock }));
  const refresh = loader(
    past,
    signal,
    (signal) => get(`${site.path}/alerts`, { status: "closed", limit: PAST_SHOWN }, signal),
    ({ items }) => (items.length ? pages(items, list) : empty("No past alerts")),
  );
  const mail = mailCard(site, signal);
  const calm = () =>
    empty(
      "Nothing needs attention",
      "An alert opens when a sensor falls silent, gas goes to a device that is off, or a check falls due.",
    );
  return {
    element: h("div.stack", card({ title: "Open alerts" }, open), mail.element, card({ title: "Past alerts" }, past)),
    live: ({ alerts }) => patch(open, alerts.length ? list(alerts) : calm()),
    refresh: () => Promise.all([refresh(), mail.refresh()]),
  };
}
