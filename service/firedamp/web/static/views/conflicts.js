// Readings that came twice with different values, and the choice of the one that counts.

import { dialog } from "../forms/form.js";
import { signature } from "../forms/signing.js";
import { get, post, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { number, unit } from "../lib/format.js";
import { action, card, empty, loader, quantity, table, toast } from "../lib/ui.js";
import { settleMany } from "../undo/settling.js";

const SHOWN = 50;

export function conflictsCard(site, signal) {
  const slot = h("div");
  const columns = [
    { title: "Channel", kind: "lead", cell: (conflict) => h("strong", conflict.tag) },
    { title: "Time", cell: (conflict) => site.clock.exact(conflict.time, true) },
    { title: "Standing value", numeric: true, cell: (conflict) => amount(site, conflict, conflict.standing) },
    { title: "Later value", numeric: true, cell: (conflict) => amount(site, conflict, conflict.value) },
    session.may("operate") && {
      title: "",
      kind: "actions",
      cell: (conflict) => action("Settle", () => settle(site, conflict, refresh)),
    },
  ].filter(Boolean);
  const inBulk = action("Settle in bulk", () => settleMany(site, refresh), { hidden: true });
  function draw({ items, next }) {
    inBulk.hidden = !items.length;
    if (!items.length) return empty("No conflicts");
    return [
      table(columns, items, { key: (conflict) => conflict.id }),
      next && h("p.more.note", `The oldest ${SHOWN}. Others follow as these are settled.`),
    ];
  }
  const refresh = loader(slot, signal, (signal) => get(`${site.path}/conflicts`, { limit: SHOWN }, signal), draw);
  const note = "Two different values for one instant. The first stands until someone decides.";
  const tools = session.may("operate") && inBulk;
  return { element: card({ title: "Conflicts", note, tools, kind: "flush" }, slot), refresh };
}

function amount(site, { tag }, value) {
  return value === null ? "Struck out" : quantity(number(value, 15), unit(site.document.channels[tag]?.unit));
}

function settle(site, conflict, onSettled) {
  const own = h("input", { type: "number", step: "any", "aria-label": "Another value" });
  const options = [
    [["Keep the standing value, ", amount(site, conflict, conflict.standing)], () => conflict.standing],
    [["Use the later value, ", amount(site, conflict, conflict.value)], () => conflict.value],
    ["Strike the reading out", () => null],
    [["Use another value ", own, unit(site.document.channels[conflict.tag]?.unit)], () => own.valueAsNumber],
  ].map(([text, value]) => ({ text, value, radio: h("input", { type: "radio", name: "value", required: true }) }));
  own.oninput = () => (options.at(-1).radio.checked = true);
  const signed = signature();
  const choices = options.map(({ radio, text }) => h("label.check", radio, h("span", text)));
  const content = [
    h("fieldset.choices", h("legend", `${conflict.tag} at ${site.clock.exact(conflict.time, true)}`), choices),
    signed.element,
  ];
  dialog("Settle a conflict", content, "Settle", async () => {
    const value = options.find(({ radio }) => radio.checked).value();
    if (Number.isNaN(value)) throw new Error("Give the other value."); // JSON would turn it into null: struck out
    const json = { tag: conflict.tag, time: conflict.time, value, ...signed.read() };
    await post(`${site.path}/corrections`, { json });
    toast("The conflict is settled.");
    onSettled();
  });
}
