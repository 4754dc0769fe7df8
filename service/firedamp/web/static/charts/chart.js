// A chart of one quantity over time, as SVG.

import { h, patch, svg } from "../lib/dom.js";
import { compact } from "../lib/format.js";
import { timeTicks, valueTicks } from "./axes.js";
import { listen } from "./gestures.js";
import { heldCap, heldStrip } from "./held.js";

const MARGIN = { top: 8, right: 8, bottom: 24, left: 52 };
const TICK_PX = 68;
const DOT_PX = 7;
const FEW_BANDS = 30;

/**
 * `draw()` takes:
 *   from, to   the instants at its edges
 *   points     in order, each {start, end, value}: a null value is a hole; a `faulty` one is marked, not plotted.
 *              In an area or bars, a point's `held` is drawn on top of its value
 *   shape      "line", "area" (a value holds at its `end`) or "bars"
 *   bands      stretches to mark, each {start, end, kind, text} and perhaps the `value` of a substitute
 *   describe   gives a point's [time, value, ...remarks] as texts
 * Given a `zoom` (see zoom.js), the chart's gestures and keys steer it.
 * While it has an `onChoose(start, end)`, a drag calls that and does not zoom.
 */
export class Chart {
  #model = null;
  #cursor = null;
  #width = 0;

  constructor({ name, height, clock, zoom, signal }) {
    Object.assign(this, { height, clock, zoom });
    this.plot = svg("svg", { height, "aria-hidden": "true" });
    this.overlay = h("div.overlay");
    this.spoken = h("span.hidden", { "aria-live": "polite" });
    const help = `Left and right arrows read the values.${zoom ? " Plus and minus zoom." : ""}`;
    const attributes = {
      tabindex: 0,
      role: "application",
      "aria-roledescription": "chart",
      "aria-label": `${name}. ${help}`,
    };
    this.element = h("div.chart", attributes, this.plot, this.overlay, this.spoken);
    const observer = new ResizeObserver(([entry]) => {
      this.#width = entry.contentRect.width;
      this.draw({});
    });
    observer.observe(this.element);
    signal.addEventListener("abort", () => observer.disconnect());
    listen(this);
  }

  get ready() {
    return Boolean(this.#model?.points && this.#width);
  }

  get plotWidth() {
    return this.#width - MARGIN.left - MARGIN.right;
  }

  x = (time) => MARGIN.left + ((time - this.#model.from) / (this.#model.to - this.#model.from)) * this.plotWidth;

  timeAt(clientX) {
    const share = (clientX - this.element.getBoundingClientRect().left - MARGIN.left) / this.plotWidth;
    return this.#model.from + Math.min(1, Math.max(0, share)) * (this.#model.to - this.#model.from);
  }

  #timeOf = (point) => (this.#model.shape === "area" ? point.end : (point.start + point.end) / 2);

  /** Changes some of what is drawn. */
  draw(changes) {
    this.#model = { bands: [], ...this.#model, ...changes };
    if (!this.ready) return;
    const { from, to, points, shape, bands, wholeDays, fromZero, blank } = this.#model;
    this.visible = points.filter((point) => this.#timeOf(point) >= from && this.#timeOf(point) <= to);
    const marked = bands.filter((band) => band.end > from && band.start < to);
    const values = [...this.visible.filter(plotted), ...marked].map((item) => item.value).filter(Number.isFinite);
    values.push(...this.visible.filter((point) => point.held).map((point) => point.value + point.held));
    const extremes = shape === "line" && !fromZero && values.length ? values : [0, ...values];
    const ticks = valueTicks(Math.min(...extremes), Math.max(...extremes), this.height > 180 ? 4 : 3);
    const floor = this.height - MARGIN.bottom;
    this.y = (value) => floor - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (floor - MARGIN.top);
    const [left, right] = [MARGIN.left, MARGIN.left + this.plotWidth];
    const candidates = timeTicks(this.clock, from, to, this.plotWidth / TICK_PX, wholeDays);
    const times = candidates.filter(({ time }) => this.x(time) < this.#width - 24);
    const inside = `${left} 0 ${this.plotWidth} ${floor + 4}`;
    patch(
      this.plot,
      ticks.map((value) => [
        svg("line.grid", { x1: left, x2: right, y1: this.y(value), y2: this.y(value) }),
        values.length > 0 && svg("text.value", { x: left - 8, y: this.y(value) + 4 }, compact(value)),
      ]),
      times.map(({ time, text }) => [
        svg("line.tick", { x1: this.x(time), x2: this.x(time), y1: floor, y2: floor + 4 }),
        svg("text.time", { x: this.x(time), y: this.height - 6 }, text),
      ]),
      // A nested svg clips what reaches past the edges.
      svg(
        "svg",
        { x: left, width: this.plotWidth, height: floor + 4, viewBox: inside },
        marked.map((band) => this.#band(band, floor, marked.length > FEW_BANDS)),
        shape === "bars" ? this.#bars() : this.#line(floor),
      ),
      !values.length && svg("text.blank", { x: (left + right) / 2, y: floor / 2 }, blank ?? "No readings"),
    );
    this.point(this.#cursor);
  }

  #band({ start, end, kind, value }, floor, crowded) {
    const [x1, x2] = [this.x(Math.max(start, this.#model.from)), this.x(Math.min(end, this.#model.to))];
    // A short stretch is widened so that it shows, but many widened ones would pass for a single long one.
    const extent = { x: x1, width: Math.max(crowded ? 1 : 2, x2 - x1) };
    const wash = { x: x1, width: crowded ? x2 - x1 : extent.width };
    // Each kind has an edge of its own, so that colour is not all that tells them apart.
    const edge = kind === "substituted" ? floor - 3 : MARGIN.top;
    return svg(
      "g.band",
      { class: kind },
      svg("rect.wash", { ...wash, y: MARGIN.top, height: floor - MARGIN.top }),
      svg("rect", { ...extent, y: edge, height: 3 }),
      Number.isFinite(value) && svg("line", { x1, x2, y1: this.y(value), y2: this.y(value) }),
    );
  }

  #bars() {
    return this.visible.filter(plotted).map(({ start, end, value, held }) => {
      const room = this.x(end) - this.x(start);
      const width = Math.min(48, room > 3 ? room * 0.74 : room);
      const [top, bottom] = [this.y(Math.max(0, value)), this.y(Math.min(0, value))];
      const box = { x: this.x(start) + (room - width) / 2, y: top, width, height: bottom - top };
      const column = svg("rect.column", { ...box, class: value < 0 && "negative", rx: Math.min(2, width / 4) });
      return [column, heldCap({ value, held }, box, this.y)];
    });
  }

  #line(floor) {
    const { points, shape, reach = Infinity, stepped } = this.#model;
    const runs = [];
    points.forEach((point, n) => {
      if (!plotted(point)) return;
      if (!n || !plotted(points[n - 1]) || point.start - points[n - 1].end > reach) runs.push([]);
      runs.at(-1).push([this.x(this.#timeOf(point)).toFixed(1), this.y(point.value).toFixed(1)]);
    });
    const step = ([x, y], n) => (!n ? `M${x} ${y}` : stepped ? `H${x}V${y}` : `L${x} ${y}`);
    const path = (run) => run.map(step).join("");
    const sparse = shape === "line" && this.visible.length * DOT_PX < this.plotWidth;
    const dots = sparse ? runs.flat() : runs.filter((run) => run.length === 1).flat();
    const faults = this.visible.filter((point) => point.faulty).map((point) => this.x(this.#timeOf(point)));
    return [
      shape === "area" && heldStrip(points, this.x, this.y),
      shape === "area" && runs.map((run) => svg("path.area", { d: `${path(run)}V${this.y(0)}H${run[0][0]}Z` })),
      svg("path.line", { d: runs.map(path).join("") }),
      svg("path.dots", { d: dots.map(([x, y]) => `M${x} ${y}h0`).join("") }),
      svg("path.faults", { d: faults.map((x) => `M${x - 3} ${floor - 10}l6 6m0 -6l-6 6`).join("") }),
    ];
  }

  get cursor() {
    return this.#cursor;
  }

  #nearest(time) {
    const distance = (point) => Math.abs(this.#timeOf(point) - time);
    return this.visible.reduce((best, point) => (distance(point) < distance(best) ? point : best), this.visible[0]);
  }

  /** Shows what lies at a time, or with null, nothing. */
  point(time) {
    const { from, to, bands, describe } = this.#model;
    this.#cursor = time !== null && time >= from && time <= to ? time : null;
    if (this.#cursor === null) return patch(this.overlay);
    const nearest = this.#nearest(time);
    const reach = nearest && Math.max(nearest.end - nearest.start, ((to - from) * 24) / this.plotWidth);
    const point = nearest && Math.abs(this.#timeOf(nearest) - time) <= reach ? nearest : null;
    const x = this.x(point ? this.#timeOf(point) : time);
    const [when, value, ...remarks] = point ? describe(point) : [this.clock.exact(time), "No reading"];
    const [start, end] = point ? [point.start, Math.max(point.end, point.start + 1)] : [time, time + 1];
    const notes = new Set([...remarks, ...bands.filter((b) => b.start < end && b.end > start).map((b) => b.text)]);
    const side = x > this.#width / 2 ? `right:${this.#width - x + 10}px` : `left:${x + 10}px`;
    const lines = [
      h("span", when),
      h("strong", value),
      [...notes]
        .filter(Boolean)
        .slice(0, 4)
        .map((n) => h("span", n)),
    ];
    patch(
      this.overlay,
      h("i.rule", { style: `left:${x}px` }),
      point && plotted(point) && h("i.spot", { style: `left:${x}px;top:${this.y(point.value)}px` }),
      h("div.tip", { style: side }, lines),
    );
  }

  /** Moves the cursor by a number of points, and reads it out. */
  step(by) {
    if (!this.visible.length) return;
    const outside = by < 0 ? this.visible.length : -1;
    const index = (this.#cursor === null ? outside : this.visible.indexOf(this.#nearest(this.#cursor))) + by;
    this.point(this.#timeOf(this.visible[Math.min(this.visible.length - 1, Math.max(0, index))]));
    this.spoken.textContent = [...this.overlay.querySelector(".tip").children].map((n) => n.textContent).join(", ");
  }

  /** Shades the stretch that is being chosen. */
  select(start, end) {
    patch(this.overlay, h("i.selection", { style: `left:${this.x(start)}px;width:${this.x(end) - this.x(start)}px` }));
  }
}

const plotted = (point) => point.value !== null && !point.faulty;
