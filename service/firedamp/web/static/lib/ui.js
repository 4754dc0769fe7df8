// The pieces that every view is made of.

import { download, server } from "./api.js";
import { h, patch } from "./dom.js";
import { sentence } from "./format.js";

const RETRY_MS = 5000;
const ROWS_AT_FIRST = 25;

export const badge = (text, tone = "plain") => h("span.badge", { class: tone }, text);
export const status = (text, tone) => h("span.status", { class: tone }, text);
export const quantity = (value, unit) => h("span.quantity", value, " ", h("span.unit", unit));
export const empty = (title, ...text) =>
  h(
    "div.empty",
    h("p.title", title),
    text.map((part) => part && h("p", part)),
  );
export const notice = (tone, ...content) => h("div.notice", { class: tone }, content);
export const bullets = (items) =>
  h(
    "ul.bullets",
    items.map((item) => h("li", item)),
  );
/** The server puts the names of keys and kinds of record between backticks. */
export const withCode = (text) => text.split("`").map((part, n) => (n % 2 ? h("code", part) : part));
export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.filter((pair) => pair && pair[1]).map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );

export const skeleton = () =>
  h("div.skeleton", { "data-key": "loading" }, h("span.hidden", "Loading"), h("i"), h("i"), h("i"));

export function card({ title, unit, note, tools, kind }, ...content) {
  const name = h("h2", title, unit && h("span.unit", unit));
  const heading = h("header", h("div", name, note && h("p.note", note)), tools && h("div.tools", tools));
  return h("section.card", { class: kind, "aria-label": title, "data-key": title }, heading, content);
}

export function stat(name, value, note, kind) {
  return h("div.stat", { class: kind }, h("dt", name), h("dd.value", value), note && h("dd.note", note));
}

export function toast(text, tone = "good") {
  const shown = h("div.toast", { class: tone }, text);
  document.getElementById("toasts").append(shown);
  setTimeout(() => shown.remove(), tone === "good" ? 6000 : 12_000);
}

/** A button that shows that it is at work, and says so if the work fails. */
export function action(text, work, attributes = {}) {
  async function onclick({ currentTarget: button }) {
    if (button.ariaBusy) return; // not disabled, which would drop the focus
    button.ariaBusy = "true";
    try {
      await work();
    } catch (error) {
      toast(sentence(error.message), "bad");
    } finally {
      button.ariaBusy = null;
    }
  }
  return h("button.button", { type: "button", onclick, ...attributes }, text);
}

export const downloadButton = (text, path, query) => action(text, () => download(path, query), { class: "download" });

/**
 * A column is `{title, cell(row), numeric}`. On a phone each row of a `stacked` table becomes a block of its own.
 * Long tables show their first rows, and the others on request.
 */
export function table(columns, rows, { key, stacked = true } = {}) {
  const kind = (column) => (column.numeric ? "numeric" : column.kind);
  const head = h(
    "tr",
    columns.map((column) => h("th", { scope: "col", class: kind(column) }, column.title)),
  );
  const cells = (row) => columns.map((c) => h("td", { class: kind(c), "data-title": c.title }, h("div", c.cell(row))));
  const body = h(
    "tbody",
    rows.map((row) => h("tr", { "data-key": key?.(row) }, cells(row))),
  );
  const grid = h("table", { class: stacked && "stacked" }, h("thead", head), body);
  return h("div.scroll", { tabindex: !stacked && 0 }, grid);
}

/** Shows a long list a part at a time. Make one for each list, outside the function that draws it. */
export function pager(redraw) {
  let shown = ROWS_AT_FIRST;
  function more() {
    shown *= 4;
    redraw();
  }
  const page = (items, draw) => [
    draw(page.shown(items)),
    items.length > shown && h("p.more", action(`Show more (${items.length - shown} left)`, more)),
  ];
  page.shown = (items) => items.slice(0, shown);
  return page;
}

/**
 * Keeps something on the page in step with the server, and returns the function that loads it again.
 * `slot` shows the loading and error states. A later load overtakes an earlier one, and while the server is away
 * what was last drawn stays.
 */
export function loader(slot, signal, fetchData, draw) {
  let attempt;
  let drawn = false;
  let retry;
  async function load() {
    if (signal.aborted) return;
    clearTimeout(retry);
    attempt?.abort();
    const mine = (attempt = new AbortController());
    try {
      const data = await fetchData(mine.signal);
      if (mine.signal.aborted) return;
      patch(slot, draw(data));
      drawn = true;
    } catch (error) {
      if (mine.signal.aborted) return;
      if (error.status === undefined) reportError(error);
      if (error.passing) retry = setTimeout(load, RETRY_MS);
      if (!drawn || !error.passing) patch(slot, failure(error, load));
    }
  }
  signal.addEventListener("abort", () => attempt?.abort());
  server.addEventListener("reach", () => server.reachable && load(), { signal });
  patch(slot, skeleton());
  load();
  return load;
}

function failure(error, retry) {
  const text = [h("p.title", "This could not be loaded"), h("p", sentence(error.message))];
  return h("div.empty.failed", { role: "alert", "data-key": "failed" }, text, h("p", action("Try again", retry)));
}
