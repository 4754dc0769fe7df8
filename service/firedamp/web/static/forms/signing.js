// Who answers for a change, and why.

import { ApiError, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { field, reasonField, reasonInput } from "./form.js";

/** @typedef {{name?: string, reason?: string}} Signed */

/** @type {WeakMap<object, string>} The name last given, until its key is signed out. */
const names = new WeakMap();

/** @returns {{element: HTMLElement[], read: () => Signed}} `read` leaves out what is blank. */
export function signature({ required = true } = {}) {
  const value = names.get(session.me);
  const name = h("input", { name: "name", required, maxlength: 128, autocomplete: "name", value });
  const reason = Object.assign(reasonInput(), { required });

  function read() {
    const blank = [name, reason].filter((input) => !input.value.trim());
    const errors = blank.map((input) => ({ field: input.name, message: "is needed" }));
    if (required && errors.length) throw new ApiError(422, "Give a name and a reason.", errors);
    names.set(session.me, name.value.trim());
    const given = [name, reason].filter((input) => !blank.includes(input));
    return Object.fromEntries(given.map((input) => [input.name, input.value.trim()]));
  }

  const why = required ? reasonField(reason) : field("Reason", reason, { optional: true, wide: true });
  return { element: [field("Your name", name, { optional: !required }), why], read };
}
