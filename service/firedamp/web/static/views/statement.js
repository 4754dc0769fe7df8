// The statement of the chosen period: its terms, what a verifier would ask, its gaps and the protocol's tables.

import { get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, duration, figure, number, TONNES, tonnes, unit, yearOr } from "../lib/format.js";
import { card, downloadButton, empty, loader, pager, quantity, stat, table } from "../lib/ui.js";
import { ruleName } from "../lib/words.js";
import { findingsNotice, leadingStats } from "./credit.js";
import { gapCause, gapWindow, qualityCards } from "./data-quality.js";
import { termTree } from "./terms.js";

export function statementTab(site, signal, { period }) {
  const element = h("div.stack");
  let statement;
  const redraw = () => patch(element, draw(statement));
  const [tree, gapPages] = [termTree(redraw), pager(redraw)];
  const files = () => [
    downloadButton("Report", `${site.path}/reductions/report`, period ?? {}),
    downloadButton("Workbook", `${site.path}/reductions/workbook`, period ?? {}),
    downloadButton("Daily CSV", `${site.path}/rollups`, { from: statement.from, to: statement.to, format: "csv" }),
  ];

  function draw(fetched) {
    statement = fetched;
    const { terms, gaps, tables } = statement;
    const gapList = gaps.length
      ? gapPages(gaps, (some) => table(gapColumns(site), some))
      : empty("No gaps in this period");
    return [
      summary(site, period, statement),
      card(
        { title: "Calculation", note: "Open a term to see its equation and its inputs.", tools: files() },
        tree(terms),
      ),
      card(
        { title: "Gaps", note: gaps.length > 0 && "Each at its whole length, even beyond the period.", kind: "flush" },
        gapList,
      ),
      qualityCards(site, statement),
      tables.length > 0 && card({ title: "Reported quantities" }, tables.map(reported)),
    ];
  }

  const refresh = loader(element, signal, (signal) => get(`${site.path}/reductions`, period ?? {}, signal), draw);
  return { element, refresh };
}

function summary(site, period, statement) {
  const vintages = Object.entries(statement.vintages);
  return h(
    "div.card",
    h(
      "dl.stats",
      leadingStats(site, period, statement),
      vintages.map(([year, amount]) => stat(`Vintage ${year}`, quantity(tonnes(amount), TONNES), "Of the reductions")),
    ),
    findingsNotice(site, period, statement.findings),
  );
}

function gapColumns({ clock, document }) {
  function substitute({ tag, value, low, high }) {
    const values = value === null ? [low, high].filter((end) => end !== null) : [value];
    const text = values.map((each) => number(each, 5)).join(" and ");
    return text ? quantity(text, unit(document.channels[tag]?.unit)) : "None";
  }
  return [
    { title: "Channel", kind: "lead", cell: (gap) => h("strong", gap.tag) },
    { title: "From", cell: (gap) => clock.moment(gap.start) },
    { title: "Why", cell: gapCause },
    { title: "Rule", cell: (gap) => [ruleName(gap.rule), gapWindow(gap)] },
    { title: "Length", numeric: true, cell: (gap) => duration(gap.hours) },
    { title: "Substitute", numeric: true, cell: substitute },
  ];
}

function reported({ title, columns, rows }) {
  const cell = (value) => (typeof value === "number" ? yearOr(figure, value) : value);
  const numeric = (n) => rows.some((row) => typeof row[n] === "number");
  const described = columns.map((name, n) => ({ title: unit(name), numeric: numeric(n), cell: (row) => cell(row[n]) }));
  const heading = h("summary", title, h("span.note", count(rows.length, "row")));
  return h("details.fold", { "data-key": title }, heading, table(described, rows, { stacked: false }));
}
