// A site document as plain data: its tables, the names by which they refer to each other, and renaming.
// Nothing here changes its argument. Names are the user's, so "constructor" and "__proto__" are names like any other.

/** @typedef {Record<string, any>} Table */

/**
 * @param {unknown} value
 * @returns {value is Table}
 */
export const isTable = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** @type {(table: unknown, key: string) => any} */
export const own = (table, key) => (isTable(table) && Object.hasOwn(table, key) ? table[key] : undefined);

/** @type {(value: any) => any[]} A document may give one item in place of a list. */
export const listed = (value) => [value ?? []].flat();

/** @type {(table: unknown, key: string, value: unknown) => Table} Undefined removes the key. */
export function withKey(table, key, value) {
  const changed = { ...(isTable(table) ? table : {}), [key]: value };
  if (value === undefined) delete changed[key];
  return changed;
}

/** Where a document names an entry of one of its tables. `*` is any entry or item, and a last `#` is a table's keys. */
const REFERENCES = new Map([
  [
    "channels",
    [
      "devices.*.operating",
      "streams.*.flow",
      "streams.*.methane",
      "streams.*.temperature",
      "streams.*.pressure",
      "streams.*.exhaust",
      "streams.*.cooling_air.flow",
      "cems.flow.channel",
      "cems.n2o.channel",
      "cems.inlet_n2o.channel",
      "cems.temperature",
      "cems.pressure",
      "burner.temperature",
      "burner.pressure",
      "burner.ratio",
      "burner.ammonia",
      "burner.air",
      "production.acid",
      "digester.meters",
      "delivered.electricity",
      "delivered.heat",
      "delivered.vehicle_fuel",
      "delivered.gas_grid",
      "records.*.channel",
    ],
  ],
  ["devices", ["streams.*.to", "records.*.device"]],
  ["streams", ["streams.*.drawn_from", "effluent.*.stream", "records.*.stream", "records.*.streams"]],
  ["herd", ["records.*.group", "records.*.head.#", "records.*.vs_kg.*.#"]],
  [
    "systems",
    [
      "herd.*.baseline.#",
      "herd.*.project.#",
      "effluent.*.then",
      "digester.separator.to",
      "systems.*.separator.to",
      "records.*.system",
      "records.*.vs_kg.#",
    ],
  ],
]);

const RELEASED = "records.*.subject"; // a release may be about an entry of any table

/** @type {(place: string) => string | undefined} The table whose names belong at a place such as "streams.*.to". */
export const tableNamedAt = (place) => [...REFERENCES].find(([, places]) => places.includes(place))?.[0];

/** @type {(node: any, steps: string[], change: (name: string) => string) => any} */
function withNames(node, [step, ...rest], change) {
  if (step === undefined) {
    if (Array.isArray(node)) return node.map((item) => withNames(item, [], change));
    return typeof node === "string" ? change(node) : node;
  }
  if (Array.isArray(node)) return step === "*" ? node.map((item) => withNames(item, rest, change)) : node;
  if (!isTable(node)) return node;
  const entries = Object.entries(node).map(([key, value]) => {
    if (step === "#") return [change(key), value];
    return [key, step === "*" || step === key ? withNames(value, rest, change) : value];
  });
  return Object.fromEntries(entries);
}

/**
 * The tags on which figures rest, by the table that uses them.
 * @param {Table} site
 */
export function tagsInUse(site) {
  /** @type {Map<string, Set<string>>} */
  const users = new Map();
  for (const steps of (REFERENCES.get("channels") ?? []).map((place) => place.split("."))) {
    withNames(site, steps, (tag) => {
      users.set(steps[0], (users.get(steps[0]) ?? new Set()).add(tag));
      return tag;
    });
  }
  users.delete("records");
  return users;
}

/** @type {(table: Table, from: string, to: string) => Table} The entry keeps its place. */
export const withKeyRenamed = (table, from, to) => withNames(table, ["#"], (name) => (name === from ? to : name));

/**
 * Renames an entry of one of the document's tables, and every use of it.
 * @type {(site: Table, table: string, from: string, to: string) => Table}
 */
export function renamed(site, table, from, to) {
  let changed = withKey(site, table, withKeyRenamed(site[table], from, to));
  for (const place of [...(REFERENCES.get(table) ?? []), RELEASED]) {
    changed = withNames(changed, place.split("."), (name) => (name === from ? to : name));
  }
  return changed;
}

/**
 * Renames a tag so that nothing is lost. A stored one keeps its history by `was`. One that is not stored yet keeps
 * its column in the file that it was drafted from.
 * @param {Table} site
 * @param {string} from
 * @param {string} to
 * @param {{stored: Table | null, columns: string[]}} known The stored document, and the tags that a file has.
 */
export function withTagRenamed(site, from, to, { stored, columns }) {
  const changed = renamed(site, "channels", from, to);
  let channel = changed.channels[to];
  const wasStored = own(stored?.channels, from) !== undefined;
  const former = [...listed(channel.was), ...(wasStored ? [from] : [])].filter((tag) => tag !== to);
  channel = withKey(channel, "was", former.length > 1 ? former : former[0]);
  if (columns.includes(from) && !listed(channel.columns).includes(from)) {
    channel = withKey(channel, "columns", [...listed(channel.columns), from]);
  }
  return withKey(changed, "channels", withKey(changed.channels, to, channel));
}
