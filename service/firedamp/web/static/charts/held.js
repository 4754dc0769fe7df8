// What is held, as the charts draw it.

import { svg } from "../lib/dom.js";
import { channelsNamed, STANDINGS, standing, withStanding } from "../lib/findings.js";
import { label, TONNES, tonnes } from "../lib/format.js";

/** @import { ChannelGroup, Finding, Site } from "../lib/findings.js" */
/** @typedef {{start: number, end: number, value: number, held?: number}} Point `held` comes on top of `value`. */

const BAND_KINDS = { held: "held", excluded: "uncredited", released: "released", due: "remarked", note: "remarked" };
const LEAST_SHOWN_TCO2E = 0.005;

/** @type {(point: Point) => boolean} */
export const holds = (point) => Math.abs(point.held ?? 0) >= LEAST_SHOWN_TCO2E;

/** @type {(point: Point) => string | false} */
export const heldRemark = (point) => holds(point) && `and ${tonnes(point.held)} ${TONNES} held`;

/**
 * @param {Site["clock"]} clock
 * @param {Finding} finding
 */
export function findingBand(clock, finding) {
  return {
    kind: BAND_KINDS[standing(finding)],
    start: clock.instant(finding.start),
    end: clock.instant(finding.end),
    text: `${STANDINGS[standing(finding)].name}: ${label(finding.code).toLowerCase()}`,
  };
}

/**
 * The holds that bear on one channel.
 * @param {Pick<Site, "clock" | "document">} site
 * @param {ChannelGroup[]} groups
 * @param {string} tag
 * @param {Finding[]} findings
 */
export function heldBands({ clock, document }, groups, tag, findings) {
  return withStanding(findings, "held")
    .filter((finding) => channelsNamed(document, groups, finding.subject).includes(tag))
    .map((finding) => findingBand(clock, finding));
}

/**
 * The strip between the creditable total and the reductions.
 * @param {Point[]} points
 * @param {(time: number) => number} x
 * @param {(value: number) => number} y
 */
export function heldStrip(points, x, y) {
  if (!points.some(holds)) return null;
  const upper = points.map((point) => `${x(point.end)} ${y(point.value + (point.held ?? 0))}`);
  const lower = points.map((point) => `${x(point.end)} ${y(point.value)}`);
  return svg("path.held-part", { d: `M${[...upper, ...lower.reverse()].join("L")}Z` });
}

/**
 * The held part of a step, on top of its column.
 * @param {Point} point
 * @param {{x: number, width: number}} column
 * @param {(value: number) => number} y
 */
export function heldCap(point, { x, width }, y) {
  if (!holds(point)) return null;
  const edges = [y(point.value), y(point.value + (point.held ?? 0))];
  return svg("rect.held-part", { x, width, y: Math.min(...edges), height: Math.abs(edges[0] - edges[1]) });
}
