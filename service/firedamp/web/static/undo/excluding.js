// Excludes a stretch of a channel, chosen on its chart, typed, or taken from a hold.

import { evidencePicker } from "../access/evidence.js";
import { channelGroups, fetchChannels } from "../charts/channels.js";
import { field, select } from "../forms/form.js";
import { timeInput, withOffset } from "../forms/time.js";
import { DAY, HOUR, MINUTE } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { channelsNamed } from "../lib/findings.js";
import { label } from "../lib/format.js";
import { action, loader, notice, toast } from "../lib/ui.js";
import { channelChart, RESOLUTIONS } from "../views/measurements.js";
import { changeDialog } from "./change.js";

/** @import { Finding, Site } from "../lib/findings.js" */
/** @typedef {{tag: string, from?: string, to?: string}} Stretch */

const MEANING =
  "These readings will count as missing, and the protocol's rules for gaps apply. " +
  "If that earns more than the readings did, the difference is held.";
const NOT_ENDED_BY_EXCLUDING = ["readings-excluded", "readings-conflict"];
const ROUND_STEPS_MS = [HOUR, 15 * MINUTE, 5 * MINUTE];
const LEAST_STEPS = 20;
const LEAST_MARGIN_MS = HOUR;
const MOST_MARGIN_MS = 7 * DAY;

/**
 * A dragged stretch, widened to round times, since a hand is not exact to the minute.
 * @type {(clock: Site["clock"], start: number, end: number) => {from: string, to: string}}
 */
function rounded(clock, start, end) {
  const step = ROUND_STEPS_MS.find((length) => length * LEAST_STEPS <= end - start) ?? MINUTE;
  /** @type {(instant: number, round: (steps: number) => number) => string} */
  function edge(instant, round) {
    const offset = Math.round((clock.wall(instant) - instant) / MINUTE) * MINUTE;
    return withOffset(clock, round((instant + offset) / step) * step - offset);
  }
  return { from: edge(start, Math.floor), to: edge(end, Math.ceil) };
}

/**
 * The stretch of a hold that doubts readings. One that waits for paperwork has none.
 * @type {(site: Site, finding: Finding) => Stretch | null}
 */
export function doubtedStretch({ document }, { level, code, subject, start, end, record, remedy }) {
  if (level !== "held" || NOT_ENDED_BY_EXCLUDING.includes(code)) return null;
  const doubted = remedy.includes("`exclusion`") || (!record && Object.hasOwn(document.channels, subject));
  const [tag] = channelsNamed(document, channelGroups(document), subject);
  return doubted && tag ? { tag, from: start, to: end } : null;
}

/**
 * A switch after which a drag on a chart chooses what to exclude, and does not zoom.
 * @param {Site} site
 * @param {() => Map<string, {chart: {onChoose: unknown}}>} charts Those on the page, by tag.
 * @param {() => unknown} onExcluded
 */
export function excludingMode(site, charts, onExcluded) {
  const button = h("button.button", { onclick: () => turn(!on), "aria-pressed": "false" }, "Exclude a stretch");
  const help = h("div.mode", { role: "status" });
  let on = false;

  /** @param {Stretch} stretch */
  function open(stretch) {
    turn(false);
    exclude(site, stretch, onExcluded);
  }

  /** @param {boolean} wanted */
  function turn(wanted) {
    on = wanted;
    button.ariaPressed = String(on);
    for (const [tag, { chart }] of charts()) {
      /** @type {(start: number, end: number) => void} */
      const choose = (start, end) => open({ tag, ...rounded(site.clock, start, end) });
      chart.onChoose = on ? choose : null;
    }
    const typed = action("Type the times", () => open({ tag: [...charts().keys()][0] }));
    patch(help, on && notice("info", h("p", "Drag across the wrong readings, on their channel's chart."), typed));
  }

  return { button, help, stop: () => turn(false) };
}

/** @type {(site: Site, stretch: Stretch, onExcluded: () => unknown) => void} */
export function exclude(site, stretch, onExcluded) {
  const { clock } = site;
  const options = Object.entries(site.document.channels).map(([tag, { measures }]) => [
    tag,
    `${tag} (${label(measures)})`,
  ]);
  const channel = select(options, { name: "channel" });
  channel.value = stretch.tag;
  const from = timeInput(clock, "from", { exact: stretch.from });
  const to = timeInput(clock, "to", { exact: stretch.to });
  const picture = h("div.figures");
  let pictureLife = new AbortController();

  function read() {
    pictureLife.abort();
    picture.replaceChildren();
    if (![from, to].every(({ element }) => element.validity.valid)) return null;
    const start = clock.instant(from.read());
    const end = clock.instant(to.read());
    if (end <= start) throw new Error("The end must come after the start.");
    pictureLife = new AbortController();
    picture.append(...stretchChart(site, channel.value, { start, end }, choose, pictureLife.signal));
    return { kind: "exclusion", channel: channel.value, from: from.read(), to: to.read() };
  }

  /** @type {(start: number, end: number) => void} */
  function choose(start, end) {
    const chosen = rounded(clock, start, end);
    from.set(chosen.from);
    to.set(chosen.to);
    change.inputsChanged();
  }

  const change = changeDialog(clock, {
    title: "Exclude readings",
    verb: "Exclude",
    path: `${site.path}/records`,
    content: [
      h("p", MEANING),
      h(
        "div.fields",
        field("Channel", channel, { wide: true }),
        field("From", from.element, { hint: `In ${site.timezone}.` }),
        field("Until", to.element),
      ),
      picture,
    ],
    read,
    evidence: evidencePicker(site),
    onDone() {
      toast("The readings are excluded. To undo that, withdraw the record.");
      onExcluded();
    },
  });
  change.signal.addEventListener("abort", () => pictureLife.abort());
}

/**
 * The stretch, shaded, with some time on either side.
 * @param {Site} site
 * @param {string} tag
 * @param {{start: number, end: number}} stretch
 * @param {(start: number, end: number) => void} onChoose
 * @param {AbortSignal} signal
 */
function stretchChart(site, tag, { start, end }, onChoose, signal) {
  const { chart, figure } = channelChart(site, tag, undefined, signal);
  chart.onChoose = onChoose;
  const caption = h("div");
  const margin = Math.min(MOST_MARGIN_MS, Math.max(LEAST_MARGIN_MS, (end - start) / 2));
  const from = start - margin;
  const to = end + margin;

  /** @param {{step: string, models: Map<string, object>}} fetched */
  function draw({ step, models }) {
    chart.draw({ from, to, ...models.get(tag), bands: [{ kind: "uncredited", start, end, text: "To be excluded" }] });
    return h("p.note", `${RESOLUTIONS[step]}. Drag on the chart to choose again.`);
  }

  loader(caption, signal, (/** @type {AbortSignal} */ attempt) => fetchChannels(site, [tag], from, to, attempt), draw);
  return [figure, caption];
}
