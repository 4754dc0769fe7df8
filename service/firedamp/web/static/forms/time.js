// Inputs for times at a site.

import { MINUTE } from "../lib/clock.js";
import { h } from "../lib/dom.js";

/** @typedef {import("../lib/clock.js").Clock} Clock */

/** While a year is being typed, it is 2, 20 and 202. */
const BOUNDS = { min: "1900-01-01T00:00", max: "2199-12-31T23:59" };

/** @type {(clock: Clock, time: string | number) => string} */
const toTheMinute = (clock, time) => `${clock.date(time)}T${clock.timeOfDay(time)}`;

/**
 * The minute of an instant with the site's offset, which tells the two passes of a repeated hour apart.
 * @param {Clock} clock
 * @param {number} instant
 */
export function withOffset(clock, instant) {
  const minutes = Math.round((clock.wall(instant) - instant) / MINUTE);
  const offset = new Date(Math.abs(minutes) * MINUTE).toISOString().slice(11, 16);
  return `${toTheMinute(clock, instant)}${minutes < 0 ? "-" : "+"}${offset}`;
}

/**
 * Left alone, it gives the time that it was set to, whose seconds and offset it cannot show.
 * @param {Clock} clock
 * @param {string} name
 * @param {{exact?: string, required?: boolean}} options
 */
export function timeInput(clock, name, { exact = "", required = true }) {
  /** @type {HTMLInputElement} */
  const element = h("input", { type: "datetime-local", name, required, ...BOUNDS });
  let shown = "";

  /** @param {string} time */
  function set(time) {
    exact = time;
    shown = time && toTheMinute(clock, time);
    element.value = shown;
  }

  set(exact);
  return { element, set, read: () => (element.value === shown ? exact : element.value) };
}
