// Fetches channels at the resolution that suits a stretch of time, as the models that charts draw.

import { get, getAll } from "../lib/api.js";
import { addDays, DAY, HOUR, MINUTE } from "../lib/clock.js";
import { number, percent, unit } from "../lib/format.js";
import { causeName, ruleName } from "../lib/words.js";
import { COMPLETE } from "./calendar.js";
import { heldBands } from "./held.js";

const ORDER = ["flow", "methane", "n2o", "temperature", "pressure"];
const MOST_CHARTS = 12;
const MOST_HOURLY = 45 * DAY;
const MOST_SLOTS = 800;
const MOST_READINGS = 10_000;
const WHOLE_PERIOD_CAUSES = ["cap", "drift"];

/** Sets of channels that are read together: each stream's, then all of them, a screenful at a time. */
export function channelGroups({ channels, streams = {}, devices = {} }) {
  const rank = (tag) => ORDER.indexOf(channels[tag].measures) + 1 || ORDER.length + 1;
  const ordered = (tags) =>
    [...new Set(tags)].filter((tag) => Object.hasOwn(channels, tag)).sort((a, b) => rank(a) - rank(b));
  const groups = Object.entries(streams).map(([stream, { to, ...meters }]) => {
    const signals = [to].flat().map((device) => devices[device]?.operating);
    return {
      stream,
      name: `Stream ${stream}`,
      tags: [...new Set([...ordered(Object.values(meters)), ...ordered(signals)])],
    };
  });
  const all = ordered(Object.keys(channels));
  for (let n = 0; n < all.length; n += MOST_CHARTS) {
    const tags = all.slice(n, n + MOST_CHARTS);
    groups.push({
      stream: null,
      name: all.length > MOST_CHARTS ? `Channels ${tags[0]} to ${tags.at(-1)}` : "All channels",
      tags,
    });
  }
  return groups;
}

/** Milliseconds; Infinity for spot samples. */
function length(text = "") {
  const [, amount, letter] = /^\s*([\d.]+)\s*([smhd])/.exec(text) ?? [];
  return letter ? amount * { s: 1000, m: MINUTE, h: HOUR, d: DAY }[letter] : Infinity;
}

export function resolution({ channels }, tags, span) {
  const cadence = Math.min(...tags.map((tag) => length(channels[tag].every)));
  if (span <= Math.min(4 * DAY, MOST_SLOTS * cadence) || cadence === Infinity) return "raw";
  return span <= MOST_HOURLY && cadence <= HOUR ? "hour" : "day";
}

export async function fetchChannels(site, tags, from, to, signal) {
  const { clock, document, path } = site;
  const step = resolution(document, tags, to - from);
  const days = { from: clock.date(from), to: addDays(clock.lastDate(to), 1) };
  const isRaw = (tag) => step === "raw" || length(document.channels[tag].every) > (step === "hour" ? HOUR : DAY);
  const only = tags.filter((tag) => !isRaw(tag));
  const iso = (instant) => new Date(instant).toISOString();
  const raw = (tag) => get(`${path}/readings`, { tag, from: iso(from), to: iso(to + 1), limit: MOST_READINGS }, signal);
  const query = { ...days, step, by: "channel", only, drift: false, limit: 2000 };
  const [statement, rollups, ...readings] = await Promise.all([
    get(`${path}/reductions`, { ...days, to: iso(Math.max(to, from + 1)) }, signal),
    only.length && getAll(`${path}/rollups`, query, signal),
    ...tags.map((tag) => isRaw(tag) && raw(tag)),
  ]);
  const models = tags.map((tag, n) => {
    const model = isRaw(tag) ? rawModel(site, tag, readings[n].items) : meanModel(site, tag, rollups);
    const isStatus = document.channels[tag].measures === "status";
    return [tag, { ...model, shape: "line", fromZero: isStatus, bands: bands(site, tag, statement) }];
  });
  return { step, models: new Map(models), truncated: readings.some((page) => page.next) };
}

function meanModel({ clock, document }, tag, { items, columns, step }) {
  const shownIn = unit(columns.find((column) => column.owner === tag && column.key === "mean").unit);
  const rows = items.filter((row) => row.channel === tag);
  const points = rows.map((row, n) => {
    const start = Date.parse(row.time);
    const end = rows[n + 1] ? Date.parse(rows[n + 1].time) : start + (step === "day" ? DAY : HOUR);
    return { start, end: Math.min(end, Math.max(start, Date.now())), value: row.mean, share: row.availability };
  });
  const amount = (value) =>
    document.channels[tag].measures === "status"
      ? `On ${percent(value)} of the time`
      : `${number(value, 5)} ${shownIn}`;
  const describe = ({ start, value, share }) => [
    step === "day" ? clock.days(start, start) : `Hour from ${clock.exact(start)}`,
    value === null ? "No valid reading" : amount(value),
    share > 0 && share < COMPLETE && `${percent(share)} of the readings are valid`,
  ];
  return { points, describe, reach: Infinity, stepped: false };
}

function rawModel({ clock, document }, tag, readings) {
  const channel = document.channels[tag];
  const changes = (channel.changes ?? []).map((change) => ({ ...change, from: clock.instant(change.from) }));
  const points = readings.map((reading) => {
    const start = Date.parse(reading.time);
    const { range, unit: sentIn } = Object.assign({}, channel, ...changes.filter((change) => change.from <= start));
    const value = reading.corrected ? reading.corrected_value : reading.value;
    const fault =
      value === null ||
      (!reading.corrected && reading.quality !== "good" && `Its quality is ${reading.quality}`) ||
      (range && !channel.totalizer && (value < range[0] || value > range[1]) && "Outside the channel's range");
    return { start, end: start, value, faulty: fault, reading, sentIn };
  });
  const describe = ({ start, value, faulty, reading, sentIn }) => [
    clock.exact(start, true),
    value === null ? "No value" : `${number(value, 7)} ${unit(sentIn)}`,
    value !== null && faulty,
    reading.corrected &&
      `Corrected; first sent ${reading.value === null ? "with no value" : `as ${number(reading.value, 7)}`}`,
  ];
  const reach = channel.every === "sample" ? 0 : 1.6 * length(channel.hold ?? channel.every);
  return { points, describe, reach, stepped: Boolean(channel.hold) || channel.measures === "status" };
}

function bands({ clock, document }, tag, { gaps, losses, findings }) {
  const groups = channelGroups(document).filter((group) => group.stream);
  // A site that declares no streams has one, to which every channel belongs.
  const concerns = ({ stream }) => groups.find((group) => group.stream === stream)?.tags.includes(tag) ?? true;
  const shownIn = unit(document.channels[tag].unit);
  const filled = gaps.filter((gap) => gap.tag === tag && (gap.value ?? gap.low) !== null);
  const lost = losses.filter((loss) => concerns(loss) && !WHOLE_PERIOD_CAUSES.includes(loss.cause));
  return [
    ...filled.map(({ start, hours, rule, value, low }) => ({
      kind: "substituted",
      start: clock.instant(start),
      end: clock.instant(start) + hours * HOUR,
      value: value ?? low,
      text: `Substituted: ${number(value ?? low, 5)} ${shownIn}. ${ruleName(rule)}`,
    })),
    ...lost.map(({ start, end, cause }) => ({
      kind: "uncredited",
      start: clock.instant(start),
      end: clock.instant(end),
      text: `Not credited: ${causeName(cause).toLowerCase()}`,
    })),
    ...heldBands({ clock, document }, groups, tag, findings),
  ];
}
