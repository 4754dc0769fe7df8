// Closes a period in two steps: what would be frozen and what a verifier could object to, then the closing.

import { dialog, field } from "../forms/form.js";
import { get, post } from "../lib/api.js";
import { addDays, monthStart } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { count, fixed, sentence, TONNES } from "../lib/format.js";
import { currentRoute } from "../lib/route.js";
import { bullets, notice, toast } from "../lib/ui.js";
import { heldAtClosing, periodStats } from "./credit.js";

const WAIT_S = 30;

/** Proposes the period chosen on the other tabs, or else the days after those already closed. */
export function closePeriod(site, closedUntil, onClosed) {
  const today = site.clock.date();
  const yesterday = addDays(today, -1);
  const from = closedUntil ?? site.document.commenced;
  const chosen = currentRoute().period;
  const proposed =
    chosen && !(chosen.from < closedUntil) ? chosen : { from, to: addDays(monthStart(from, 12), from.slice(8) - 1) };
  const dateInput = (name, value) =>
    h("input", { type: "date", name, required: true, max: yesterday, value, oninput: startOver });
  const first = dateInput("from", proposed.from);
  const last = dateInput("to", [addDays(proposed.to, -1), yesterday].sort()[0]);
  const review = h("div.outcome", { tabindex: -1 });
  const range = () => ({ from: first.value, to: addDays(last.value, 1) });
  let reviewed = null;

  function startOver() {
    reviewed = null;
    patch(review);
    submit.textContent = "Review";
  }

  async function advance() {
    if (!reviewed) {
      const asked = range();
      const preview = await get(`${site.path}/periods/preview`, { ...asked, wait: WAIT_S });
      if (JSON.stringify(asked) !== JSON.stringify(range())) return false; // the dates were changed meanwhile
      reviewed = asked;
      patch(review, summary(preview));
      submit.textContent = preview.warnings.length ? "Close with these warnings" : "Close the period";
      review.focus(); // so that a second Enter cannot close the period unread
      return false;
    }
    const closed = await post(`${site.path}/periods`, { json: reviewed });
    toast(`Closed at ${fixed(closed.creditable_tonnes, 0)} ${TONNES} creditable.`);
    onClosed();
    return true;
  }

  const content = [h("div.fields", field("First day", first), field("Last day", last)), review];
  const submit = dialog("Close a period", content, "Review", advance).querySelector(".primary");
}

function summary(preview) {
  const { warnings } = preview;
  const objections = h(
    "div",
    h("strong", `A verifier could object to ${count(warnings.length, "thing")}`),
    bullets(warnings.map(sentence)),
  );
  return [
    h("dl.stats", periodStats(preview)),
    heldAtClosing(preview),
    warnings.length
      ? notice("warn", objections)
      : notice("good", h("p", "Nothing was found that a verifier would object to.")),
    h("p.note", "A closed period cannot be reopened, only restated. Its findings are frozen with it."),
  ];
}
