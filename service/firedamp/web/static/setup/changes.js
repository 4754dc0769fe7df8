// How two site documents differ.

import { h } from "../lib/dom.js";
import { table } from "../lib/ui.js";
import { isTable, listed, own, renamed } from "./document.js";

/** @import { Table } from "./document.js" */
/** @typedef {{keys: string[], before: unknown, after: unknown}} Change */

/** @type {(value: unknown) => string} The order of keys is no difference. */
const canonical = (value) =>
  JSON.stringify(value, (_, inner) =>
    isTable(inner) ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1))) : inner,
  );

/** @type {(items: unknown[], others: unknown[]) => unknown[]} Equal items count one by one. */
function without(items, others) {
  const left = others.map(canonical);
  return items.filter((item) => {
    const twin = left.indexOf(canonical(item));
    if (twin >= 0) left.splice(twin, 1);
    return twin < 0;
  });
}

/** @type {(before: any, after: any, keys: string[]) => Change[]} */
function differences(before, after, keys) {
  if (canonical(before) === canonical(after)) return [];
  if (isTable(before) && isTable(after)) {
    const inner = Object.keys({ ...before, ...after });
    return inner.flatMap((key) => differences(own(before, key), own(after, key), [...keys, key]));
  }
  if (keys.join() === "records") {
    const gone = without(listed(before), listed(after)).map((item) => ({ keys, before: item, after: undefined }));
    const come = without(listed(after), listed(before)).map((item) => ({ keys, before: undefined, after: item }));
    if (gone.length + come.length > 0) return [...gone, ...come];
  }
  return [{ keys, before, after }];
}

/** @type {(before: Table, after: Table) => Change[]} A renamed tag is one change, however often it is used. */
export function changesBetween(before, after) {
  /** @type {Change[]} */
  const renames = [];
  let earlier = before;
  for (const [tag, channel] of Object.entries(after.channels ?? {})) {
    const former = listed(channel.was).find((name) => own(earlier.channels, name));
    if (former !== undefined && !own(earlier.channels, tag)) {
      renames.push({ keys: ["channels", "(renamed)"], before: former, after: tag });
      earlier = renamed(earlier, "channels", former, tag);
    }
  }
  const others = differences(earlier, after, []).filter(
    ({ keys: [table, tag, key] }) =>
      !(table === "channels" && key === "was" && renames.some((one) => one.after === tag)),
  );
  return [...renames, ...others];
}

/** @type {(value: unknown) => string} */
function written(value) {
  if (Array.isArray(value)) return `[${value.map(written).join(", ")}]`;
  if (!isTable(value)) return String(value);
  const pairs = Object.entries(value).map(([key, inner]) => `${key} = ${written(inner)}`);
  return `{ ${pairs.join(", ")} }`;
}

/** @type {(changes: Change[]) => HTMLElement} */
export function changeTable(changes) {
  if (!changes.length) return h("p.note", "No difference.");
  /** @type {(tag: string, value: unknown) => HTMLElement} */
  const shown = (tag, value) => (value === undefined ? h("span.note", "not set") : h(tag, written(value)));
  /** @type {{title: string, kind?: string, cell: (change: Change) => unknown}[]} */
  const columns = [
    { title: "Setting", kind: "lead", cell: (change) => change.keys.join(" › ") },
    { title: "Before", cell: (change) => shown("del", change.before) },
    { title: "After", cell: (change) => shown("ins", change.after) },
  ];
  return h("div.changes", table(columns, changes));
}
