// The dialog for any change that moves tonnes: it shows a dry run's effect, and then takes a name and a reason.

import { dialog, showError } from "../forms/form.js";
import { signature } from "../forms/signing.js";
import { post } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { action } from "../lib/ui.js";
import { previewTable } from "../views/preview.js";

/** @import { Signed } from "../forms/signing.js" */
/** @typedef {Record<string, any>} Json */

const TYPING_REST_MS = 400;
/** The routes want both even in a dry run, which comes before they are typed and stores nothing. */
const UNSIGNED = { name: "Preview", reason: "Preview" };

/**
 * @typedef {object} Change
 * @property {string} title
 * @property {string} verb The text of the button that makes the change.
 * @property {string} path Its route, which takes `dry_run`.
 * @property {unknown} content What it means, and the inputs on which its effect depends.
 * @property {() => Json | null} [read] Those inputs as the route takes them; null while some are blank.
 * @property {(trial: Json) => unknown} [remark] More from the dry run's reply, to stand above the tonnes.
 * @property {string} [ifClosed] What becomes of a closed period, if not the usual.
 * @property {{element: HTMLElement, upload: (signed: Signed) => Promise<Json>}} [evidence]
 * @property {(reply: Json) => unknown} onDone
 */

/**
 * The change is not made until its effect has been shown for the inputs as they stand.
 * @param {import("../lib/clock.js").Clock} clock
 * @param {Change} change
 * @returns {{signal: AbortSignal, inputsChanged: () => void}} `signal` aborts when the dialog closes.
 */
export function changeDialog(clock, change) {
  const { title, verb, path, content, read = () => ({}), remark, ifClosed, evidence, onDone } = change;
  const inputs = h("div.stack", { oninput: inputsChanged }, content);
  const problems = h("div", { role: "alert" });
  const effect = h("div.stack", { "aria-live": "polite" });
  const signed = signature();
  const life = new AbortController();
  let attempt = new AbortController();
  let resting = 0;
  /** @type {Json | null} */
  let previewed = null;

  function forget() {
    clearTimeout(resting);
    attempt.abort();
    previewed = null;
  }

  function inputsChanged() {
    forget();
    showError(inputs, problems, null);
    patch(effect, h("p.working-on", "Working out what this does to the tonnes…"));
    resting = setTimeout(preview, TYPING_REST_MS);
  }

  async function preview() {
    attempt = new AbortController();
    const { signal } = attempt;
    try {
      const asked = read();
      if (!asked) return patch(effect, h("p.note", "Fill in the above to see what this does to the tonnes."));
      const trial = await post(path, { json: { ...asked, ...UNSIGNED }, query: { dry_run: true }, signal });
      if (signal.aborted) return;
      patch(effect, remark?.(trial), previewTable(clock, trial.preview, ifClosed));
      previewed = asked;
    } catch (/** @type {any} */ error) {
      if (signal.aborted) return;
      showError(inputs, problems, error);
      patch(effect, (error.passing || error.status >= 500) && h("p", action("Try again", inputsChanged)));
    }
  }

  async function submit() {
    const asked = previewed;
    if (!asked) throw new Error("Nothing was changed: its effect on the tonnes has to be shown first.");
    const who = signed.read();
    const attached = await evidence?.upload(who);
    onDone(await post(path, { json: { ...asked, ...who, ...attached } }));
  }

  const body = [inputs, h("div.effect", problems, effect), signed.element, evidence?.element];
  dialog(title, body, verb, submit).addEventListener("close", () => {
    forget();
    life.abort();
  });
  inputsChanged();
  return { signal: life.signal, inputsChanged };
}
