// Forms and dialogs: labels, the wait for the server, and its objections beside the fields at fault.

import { h, patch, uniqueId } from "../lib/dom.js";
import { label, sentence } from "../lib/format.js";
import { bullets, notice } from "../lib/ui.js";

export function field(name, input, { hint, optional, wide } = {}) {
  input.id = uniqueId();
  if (hint) input.setAttribute("aria-describedby", `${input.id}-hint`);
  return h(
    "div.field",
    { class: wide && "wide" },
    h("label", { for: input.id }, name, optional && h("span.optional", " optional")),
    input,
    hint && h("p.hint", { id: `${input.id}-hint` }, hint),
  );
}

/** Options are `[value, text]` pairs. */
export function select(options, attributes = {}) {
  return h(
    "select",
    attributes,
    options.map(([value, text]) => h("option", { value }, text)),
  );
}

export const reasonInput = () => h("textarea", { name: "reason", required: true, rows: 2, maxlength: 2000 });
export const reasonField = (input) => field("Reason", input, { hint: "A verifier will read this.", wide: true });

/** Shows an error, or none, in `slot`, and marks the inputs of `scope` that it names. */
export function showError(scope, slot, error) {
  const errors = (error?.errors ?? []).map((e) => ({ ...e, field: e.field.replace(/^records\[1\]\.?/, "") }));
  for (const input of scope.querySelectorAll("[name]")) {
    input.ariaInvalid = errors.some((e) => e.field.split(/[.[]/)[0] === input.name) ? "true" : null;
  }
  const line = ({ field, message }) =>
    field && !message.includes(label(field)) ? `${label(field)}: ${message}` : message;
  const lines = errors.map(line);
  patch(slot, error && notice("bad", lines.length > 1 ? bullets(lines) : (lines[0] ?? sentence(error.message))));
}

export function form(content, submitText, submit, ...otherButtons) {
  const problems = h("div", { role: "alert" });
  const button = h("button.button.primary", submitText);
  async function onsubmit(event) {
    event.preventDefault();
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    showError(element, problems, null);
    try {
      await submit();
    } catch (error) {
      showError(element, problems, error);
      element.querySelector("[aria-invalid]")?.focus();
    } finally {
      button.ariaBusy = null;
    }
  }
  const element = h("form", { onsubmit }, content, problems, h("div.buttons", button, otherButtons));
  return element;
}

/** A modal form. It closes once `submit` has succeeded, unless that returns false. */
export function dialog(title, content, submitText, submit) {
  const heading = h("h2", { id: uniqueId() }, title);
  const cancel = h("button.button", { type: "button", onclick: () => element.close() }, "Cancel");
  const body = form(content, submitText, async () => (await submit()) === false || element.close(), cancel);
  const element = h("dialog", { "aria-labelledby": heading.id, onclose: () => element.remove() }, heading, body);
  document.body.append(element);
  element.showModal();
  return element;
}
