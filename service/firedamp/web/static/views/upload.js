// Uploads a file of readings: first a dry run that shows how it was understood, then the import.

import { showError } from "../forms/form.js";
import { objectFields } from "../forms/schema.js";
import { get, post } from "../lib/api.js";
import { addDays } from "../lib/clock.js";
import { h, patch } from "../lib/dom.js";
import { count, fileSize, fixed, label, sentence, unit } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { action, bullets, card, facts, notice, table } from "../lib/ui.js";

export function uploadCard(site, onImported) {
  const input = h("input", { type: "file", "aria-label": "File of readings", onchange: choose });
  const prompt = h("span");
  const [problems, outcome] = [h("div", { role: "alert" }), h("div.outcome", { "aria-live": "polite" })];
  const [question, others] = [h("div.fields"), h("div")];
  const settingsForm = h(
    "form.settings",
    { hidden: true, onsubmit, oninput },
    question,
    h("details.fold", { ontoggle: laySettings }, h("summary", "File settings"), others),
    h("div.buttons", h("button.button", "Check again")),
  );
  let file, settings, latest;

  function describeChoice() {
    const size = file && `${fileSize(file.size)} · choose or drop another`;
    patch(
      prompt,
      h("strong", file?.name ?? "Choose a file, or drop it here"),
      h("span.note", size ?? "CSV, TSV, TOA5 or xlsx, gzipped or not"),
    );
  }

  function choose() {
    if (!input.files.length) return;
    [file] = input.files;
    input.value = ""; // so that the same file, once mended, can be chosen again
    settingsForm.reset();
    describeChoice();
    send(true);
  }

  async function laySettings() {
    try {
      const fields = settings ?? (await settingFields());
      others.replaceChildren((settings ??= fields).element);
    } catch (error) {
      patch(others, notice("bad", error.message));
    }
  }

  /** What was shown no longer tells what an import would do. */
  function oninput() {
    latest = null;
    patch(outcome);
  }

  function onsubmit(event) {
    event.preventDefault();
    send(true);
  }

  async function send(dryRun) {
    const mine = (latest = {});
    showError(settingsForm, problems, null);
    settingsForm.inert = input.disabled = !dryRun;
    patch(outcome, h("p.working-on", dryRun ? "Reading the file…" : "Importing…"));
    try {
      const given = settings?.read();
      const receipt = await post(`${site.path}/readings`, {
        body: file,
        query: { ...given, name: file.name, dry_run: dryRun },
      });
      if (mine !== latest) return;
      settingsForm.hidden = !dryRun || !receipt.file;
      patch(outcome, dryRun ? preview(site, receipt, () => send(false)) : imported(site, receipt));
      if (!dryRun) onImported();
    } catch (error) {
      if (error.errors?.length) await laySettings();
      if (mine !== latest) return;
      patch(outcome, error.passing && action("Try again", () => send(dryRun)));
      for (const fault of error.errors ?? []) fault.message = reworded(fault.message);
      showError(settingsForm, problems, error);
      settingsForm.hidden = error.status !== 422;
      const asked = settingsForm.querySelector("[aria-invalid]");
      if (asked) question.append(asked.closest(".field"));
      asked?.focus();
    } finally {
      settingsForm.inert = input.disabled = false;
    }
  }

  describeChoice();
  const note = "You see how the file was understood before anything is stored. Importing it twice changes nothing.";
  return card({ title: "Upload readings", note }, h("label.drop", input, prompt), problems, settingsForm, outcome);
}

/** The server names a setting as a site document and the command line have it. Here it is a field. */
const reworded = (text) => text.replaceAll(/\[files\] (\w+) \(--[\w-]+\)/g, (_, name) => `“${label(name)}”`);

/** The settings are the upload route's own parameters, so the API's description has them. */
async function settingFields() {
  const { parameters } = (await get("openapi.json")).paths["/v1/sites/{site}/readings"].post;
  const settings = parameters.filter(
    (parameter) => parameter.in === "query" && !["name", "dry_run"].includes(parameter.name),
  );
  return objectFields({ properties: Object.fromEntries(settings.map(({ name, schema }) => [name, schema])) }, {});
}

function preview(site, receipt, onImport) {
  const button =
    receipt.accepted > 0 && action(`Import ${count(receipt.accepted, "reading")}`, onImport, { class: "primary" });
  const rejects =
    receipt.rejected > 0 &&
    ` ${count(receipt.rejected, "item")} could not be read, and would be kept among the rejects.`;
  const conflicts =
    receipt.conflicts > 0 &&
    ` The site has another value for ${count(receipt.conflicts, "reading")}. Is this the right file?`;
  const text = h("p", h("strong", "Nothing is stored yet."), rejects, conflicts);
  return [
    notice(rejects || conflicts ? "warn" : "info", text, button),
    receipt.file ? understanding(site, receipt.file) : bullets(receipt.problems.map((problem) => problem.reason)),
  ];
}

function imported({ id, clock }, { accepted, rejected, file }) {
  const days = file?.first && { from: clock.date(file.first), to: addDays(clock.date(file.last), 1) };
  const text = h(
    "p",
    h("strong", `Imported ${count(accepted, "reading")}.`),
    rejected > 0 && ` ${count(rejected, "reject")} kept.`,
  );
  return notice("good", text, days && h("a.button", { href: siteLink(id, "overview", days) }, "Show those days"));
}

function understanding({ clock }, report) {
  const listed = (names) => names.join(", ");
  const delimiter = report.delimiter && `separated by ${report.delimiter === "\t" ? "tabs" : `“${report.delimiter}”`}`;
  const format = [
    report.format.toUpperCase(),
    report.gzipped && "gzipped",
    report.shape,
    report.encoding,
    delimiter,
    `decimal ${report.decimal}`,
  ];
  const tally = (title, key) => ({ title, numeric: true, cell: (column) => fixed(column[key], 0) });
  const columns = [
    {
      title: "Column",
      kind: "lead",
      cell: (column) => [h("strong", column.column), column.unit && ` in ${unit(column.unit)}`],
    },
    { title: "Channel", cell: (column) => column.tag },
    tally("Readings", "readings"),
    tally("No value", "no_value"),
    tally("Bad quality", "bad_quality"),
    tally("Empty", "empty"),
  ];
  const unreadable = report.unreadable_rows + report.unreadable_cells;
  const lines = report.unreadable.map(
    ({ sheet, line, reason }) => `${sheet ? `Sheet ${sheet}, line` : "Line"} ${line}: ${reworded(reason)}`,
  );
  return [
    facts([
      ["Format", listed(format.filter(Boolean))],
      ["Sheets", listed(report.sheets)],
      ["Time", `${listed(report.time_columns)}, written ${report.time_format}`],
      ["Zone", sentence(report.timezone)],
      ["Rows", fixed(report.rows, 0)],
      ["First and last", report.first && clock.interval(report.first, report.last)],
      ["Skipped", report.skipped_rows && `${count(report.skipped_rows, "row")} of comments, totals or headers`],
      ["Ignored columns", listed(report.ignored)],
      ["Channels not in the file", listed(report.absent)],
    ]),
    report.notes.length > 0 && notice("warn", bullets(report.notes.map(reworded).map(sentence))),
    table(columns, report.matched),
    unreadable > 0 &&
      h(
        "details.fold",
        { open: unreadable <= 10 },
        h("summary", `Unreadable: ${fixed(unreadable, 0)}`),
        bullets(lines),
      ),
  ];
}
