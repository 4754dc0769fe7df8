// What a change would do to the tonnes, as a dry run answers it.

import { h } from "../lib/dom.js";
import { fixed, TONNES, tonnes } from "../lib/format.js";
import { notice, table } from "../lib/ui.js";

/**
 * @typedef {{reductions_tco2e: number, held_tco2e: number, creditable_tonnes: number}} Figures
 * @typedef {{period: number | null, current: boolean, from: string, to: string, before: Figures, after: Figures}} Effect
 * @typedef {{periods: Effect[]}} Preview
 */

/** @type {[string, keyof Figures, (value: number) => string][]} */
const FIGURES = [
  ["Creditable", "creditable_tonnes", (value) => fixed(value, 0)],
  ["Held", "held_tco2e", tonnes],
  ["Reductions", "reductions_tco2e", tonnes],
];

const FROZEN = "A closed period keeps its frozen figures, and shows the difference until it is restated.";

/** @type {(clock: import("../lib/clock.js").Clock, preview: Preview, ifClosed?: string) => HTMLElement} */
export function previewTable(clock, { periods }, ifClosed = FROZEN) {
  const columns = FIGURES.map(([title, key, format]) => ({
    title,
    numeric: true,
    /** @param {Effect} effect */
    cell({ before, after }) {
      const [was, now] = [format(before[key]), format(after[key])];
      return was === now ? now : [`${was} → `, h("strong", now)];
    },
  }));
  /** @type {(effect: Effect) => unknown} */
  const name = ({ period, current, from, to }) => [
    clock.days(from, to),
    h("p.note", period !== null ? "Closed" : current ? "Current" : "Not closed", `, in ${TONNES}`),
  ];
  // Compared as they are shown, since the two sides may differ by a rounding error.
  const changed = periods.filter(({ before, after }) =>
    FIGURES.some(([, key, format]) => format(before[key]) !== format(after[key])),
  );
  return h(
    "div.stack",
    { role: "group", "aria-label": "Effect on the tonnes" },
    table([{ title: "Period", kind: "lead", cell: name }, ...columns], periods),
    changed.length === 0 && h("p.note", "The tonnes stay as they are."),
    changed.some(({ period }) => period !== null) && notice("warn", h("p", ifClosed)),
  );
}
