// Settles many conflicts at once.

import { field, select } from "../forms/form.js";
import { timeInput } from "../forms/time.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { toast } from "../lib/ui.js";
import { changeDialog } from "./change.js";

/** @import { Site } from "../lib/findings.js" */

const KEEPS = { first: "The standing value, which came first", last: "The value that came last" };

/** @type {(site: Site, onSettled: () => unknown) => void} */
export function settleMany({ clock, path, document, timezone }, onSettled) {
  const keeps = Object.entries(KEEPS).map(([value, text]) =>
    h("label.check", h("input", { type: "radio", name: "keep", value, required: true }), text),
  );
  const keep = h("fieldset", h("legend", "Keep"), keeps);
  const tags = Object.keys(document.channels).map((tag) => [tag, tag]);
  const channel = select([["", "All channels"], ...tags], { name: "tags" });
  const from = timeInput(clock, "from", { required: false });
  const to = timeInput(clock, "to", { required: false });

  function read() {
    const kept = keep.querySelector(":checked")?.value;
    const halfTyped = [from, to].some(({ element }) => !element.validity.valid);
    if (!kept || halfTyped) return null;
    return {
      keep: kept,
      tags: channel.value ? [channel.value] : undefined,
      from: from.read() || undefined,
      to: to.read() || undefined,
    };
  }

  const optional = { optional: true, hint: `In ${timezone}.` };
  changeDialog(clock, {
    title: "Settle conflicts in bulk",
    verb: "Settle",
    path: `${path}/conflicts/settle`,
    content: [
      h("p", "If the conflicts come from a wrong file, withdraw that file instead."),
      keep,
      h(
        "div.fields",
        field("Channel", channel, { wide: true }),
        field("From", from.element, optional),
        field("Until", to.element, optional),
      ),
    ],
    read,
    remark: ({ settled }) => h("p", h("strong", `This settles ${count(settled, "conflict")}.`)),
    onDone({ settled }) {
      toast(`Settled ${count(settled, "conflict")}.`);
      onSettled();
    },
  });
}
