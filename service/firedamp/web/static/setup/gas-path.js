// A sketch of where a site's gas goes, and of the instruments that watch it. It also draws an unfinished document.

import { h, svg } from "../lib/dom.js";
import { label } from "../lib/format.js";
import { isTable, listed, own, tagsInUse } from "./document.js";

/** @import { Table } from "./document.js" */

const STREAM_INSTRUMENTS = ["flow", "methane", "temperature", "pressure", "exhaust"];

/** @type {(site: Table, role: string, tag: unknown) => HTMLElement | false} */
function instrument(site, role, tag) {
  const isKnown = own(site.channels, String(tag)) !== undefined;
  return Boolean(tag) && h("li", { class: !isKnown && "unknown" }, h("span.note", role), " ", tag);
}

/** @type {(name: string, kind: unknown, instruments: unknown[]) => HTMLElement} */
function box(name, kind, instruments) {
  const about = typeof kind === "string" && h("p.note", label(kind));
  return h("li", h("div.node", h("strong", name), about, h("ul.instruments", instruments)));
}

/** @type {(site: Table, name: string) => HTMLElement} */
function deviceBox(site, name) {
  const { kind, operating } = site.devices[name];
  return box(name, kind, [instrument(site, "operating", operating)]);
}

/** @type {(site: Table, name: string) => HTMLElement} */
function streamBox(site, name) {
  const stream = site.streams[name];
  const instruments = STREAM_INSTRUMENTS.map((role) => instrument(site, role, stream[role]));
  const takers = h("li.hidden", `to ${listed(stream.to).join(", ") || "no device"}`);
  return box(name, stream.drawn_from ? `drawn from ${stream.drawn_from}` : stream.source, [...instruments, takers]);
}

/** @type {(site: Table) => HTMLElement} The boxes of a column are equally high, which tells where each pipe ends. */
function streamsToDevices(site) {
  const streams = Object.keys(site.streams);
  const devices = Object.keys(site.devices ?? {});
  /** @type {(names: string[], name: string) => number} */
  const middle = (names, name) => (100 * (names.indexOf(name) + 0.5)) / names.length;
  const pipes = streams.flatMap((stream) =>
    listed(site.streams[stream].to)
      .filter((device) => devices.includes(device))
      .map((device) => {
        const [from, to] = [middle(streams, stream), middle(devices, device)];
        return svg("path", { d: `M0 ${from} C50 ${from} 50 ${to} 100 ${to}` });
      }),
  );
  const drawing = svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" }, pipes);
  const streamBoxes = streams.map((name) => streamBox(site, name));
  const deviceBoxes = devices.map((name) => deviceBox(site, name));
  return h(
    "div.branches",
    h("ul", { "aria-label": "From streams" }, streamBoxes),
    h("div.pipes", drawing),
    h("ul.takers", { "aria-label": "To devices" }, deviceBoxes),
  );
}

/** @type {(site: Table) => HTMLElement} A nitric acid plant has no streams: its gas runs from the burner to the stack. */
function burnerToStack(site) {
  /** @type {(table: unknown) => unknown[]} */
  const instruments = (table) =>
    Object.entries(isTable(table) ? table : {})
      .map(([key, value]) => [label(key), isTable(value) ? value.channel : value])
      .filter(([, tag]) => own(site.channels, String(tag)))
      .map(([role, tag]) => instrument(site, role, tag));
  return h(
    "ul.chain",
    box("Burner", null, instruments(site.burner)),
    Object.keys(site.devices ?? {}).map((name) => deviceBox(site, name)),
    box("Stack", null, instruments(site.cems)),
  );
}

/** @type {(site: Table) => HTMLElement} */
export function gasPath(site) {
  const users = tagsInUse(site);
  const drawn = ["streams", "devices", "burner", "cems"];
  const others = [...users].filter(([table]) => !drawn.includes(table));
  const idle = Object.keys(site.channels ?? {}).filter((tag) => ![...users.values()].some((tags) => tags.has(tag)));
  let sketch = h("p.note", "No stream yet.");
  if (site.burner) sketch = burnerToStack(site);
  else if (Object.keys(site.streams ?? {}).length) sketch = streamsToDevices(site);
  return h(
    "figure.gas-path",
    sketch,
    others.map(([table, tags]) => h("p.note", `${label(table)}: ${[...tags].join(", ")}`)),
    idle.length > 0 && h("p.note", `Not on the path: ${idle.join(", ")}`),
  );
}
