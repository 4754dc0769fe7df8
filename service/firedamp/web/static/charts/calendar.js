// Data availability, day by day.

import { addDays, dayName, monthName, monthStart } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { percent } from "../lib/format.js";

export const COMPLETE = 1 - 1e-9;
const LEVELS = [
  { least: COMPLETE, kind: "full", text: "Complete" },
  { least: 0.9, kind: "most", text: "90% or more" },
  { least: 1e-9, kind: "part", text: "Under 90%" },
  { least: 0, kind: "none", text: "No data" },
];
const ARROWS = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -7, ArrowDown: 7 };

/** `days` maps a date to `{share, tag}`, of its worst channel. `onPick` gets a date. */
export function calendar(first, last, days, onPick) {
  const focused = document.activeElement.dataset.date;
  const stop = days.has(focused) ? focused : [...days.keys()].at(-1); // one tab stop; the arrows do the rest

  function day(date) {
    const style = date.endsWith("-01") && `grid-column:${((new Date(date).getUTCDay() + 6) % 7) + 1}`;
    const number = Number(date.slice(8));
    if (!days.has(date)) return h("span.day", { style, "aria-hidden": "true" }, number);
    const { share, tag } = days.get(date);
    const level = LEVELS.find(({ least }) => share >= least);
    const title = `${dayName(date)}: ${tag && level.kind !== "full" ? `${percent(share)} of ${tag}` : level.text.toLowerCase()}`;
    const attributes = { style, title, "aria-label": title, "data-date": date, tabindex: date === stop ? 0 : -1 };
    return h("button.day", { ...attributes, class: level.kind, onclick: () => onPick(date) }, number);
  }

  const months = [];
  for (let month = monthStart(first); month <= last; month = monthStart(month, 1)) {
    const cells = [];
    for (let date = month; date < monthStart(month, 1); date = addDays(date, 1)) cells.push(day(date));
    const weekdays = [..."MTWTFSS"].map((letter) => h("span.weekday", { "aria-hidden": "true" }, letter));
    months.push(h("div.month", h("h3", monthName(month)), h("div.days", weekdays, cells)));
  }
  return [
    h("div.calendar", { onkeydown }, months),
    h(
      "ul.legend",
      LEVELS.map(({ kind, text }) => h("li", h("i.day", { class: kind }), text)),
    ),
  ];
}

function onkeydown(event) {
  const { date } = event.target.dataset;
  if (!date || !ARROWS[event.key]) return;
  event.preventDefault();
  const next = event.currentTarget.querySelector(`[data-date="${addDays(date, ARROWS[event.key])}"]`);
  if (!next) return;
  [event.target.tabIndex, next.tabIndex] = [-1, 0];
  next.focus();
}
