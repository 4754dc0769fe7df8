// Numbers, units and names as people read them. The decimal mark is always a point, as in statements and reports.

export const TONNES = "tCO₂e";

const formats = new Map();

function formatted(value, options) {
  if (value === null || value === undefined) return "–";
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en-US", { signDisplay: "negative", ...options }));
  return formats.get(key).format(value).replace("-", "−");
}

export const fixed = (value, digits) =>
  formatted(value, { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** At least `digits` significant ones, and every digit before the point. */
export function number(value, digits = 4) {
  return Math.abs(value) >= 10 ** digits ? fixed(value, 0) : formatted(value, { maximumSignificantDigits: digits });
}

/** For an axis. Thousands are written out, since "2K" beside a temperature reads as kelvin. */
export const compact = (value) =>
  formatted(value, { notation: Math.abs(value) < 1e6 ? "standard" : "compact", maximumSignificantDigits: 6 });

export const tonnes = (value) => fixed(value, 2);

/** A figure of a statement. A large one keeps two decimals, as the total does. */
export const figure = (value) => (Math.abs(value) >= 100 && value % 1 ? fixed(value, 2) : number(value, 6));

/** A value that is not known to be an amount: a small whole number may be a year, which takes no separator. */
export const yearOr = (format, value) =>
  Number.isInteger(value) && value > 0 && value < 2200 ? String(value) : format(value);

/** A difference. One too small for two decimals must not look like none. */
export function signed(value) {
  return (value > 0 ? "+" : "") + (value && Math.abs(value) < 0.01 ? number(value, 2) : tonnes(value));
}

export const percent = (share) => `${number(Math.floor(share * 1000 + 1e-6) / 10)}%`; // 99.99 is not 100
export const count = (n, noun, plural = `${noun}s`) => `${fixed(n, 0)} ${n === 1 ? noun : plural}`;

export function fileSize(bytes) {
  return bytes < 1e6 ? `${fixed(Math.ceil(bytes / 1000), 0)} kB` : `${number(bytes / 1e6, 3)} MB`;
}

export function duration(hours) {
  if (hours < 1) return `${fixed(hours * 60, 0)} min`;
  if (hours < 48) return `${number(hours, 3)} h`;
  const [days, rest] = [Math.floor(hours / 24), Math.floor(hours % 24)];
  return count(days, "day") + (rest && days < 14 ? ` ${rest} h` : "");
}

export function unit(text = "") {
  return text
    .replace(/deg([CFR])\b/, "°$1")
    .replace("CO2", "CO₂")
    .replace("CH4", "CH₄")
    .replace("N2O", "N₂O")
    .replace("HNO3", "HNO₃")
    .replace(/(m|ft)3\b/g, "$1³");
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const WORDS = {
  ch4: "CH₄",
  n2o: "N₂O",
  co2: "CO₂",
  hno3: "HNO₃",
  tco2e: TONNES,
  gwp: "GWP",
  mcf: "MCF",
  nmhc: "NMHC",
  cems: "CEMS",
  b0: "B₀",
  vs: "VS",
  mwh: "MWh",
  gj: "GJ",
  tj: "TJ",
  c: "°C",
  m3: "m³",
  pct: "%",
  tco2: "tCO₂",
};
const UNIT_AT_END = /^(.+?)(?<! per) ((?:t|kg|lb|scf|mwh|gj|c|m3|pct|tco2e|months)(?: .*per .+)?)$/;

/** A key as a label: "used_mwh" gives "Used (MWh)". */
export function label(key) {
  const words = key.replaceAll(/[-_]/g, " ").replace(UNIT_AT_END, "$1 ($2)");
  const text = words.replaceAll(/\w+/g, (word) => (Object.hasOwn(WORDS, word) ? WORDS[word] : word));
  return /^(t|kg|tCO₂e?) per /.test(text) ? `Factor (${text})` : text === TONNES ? `Amount (${text})` : sentence(text);
}
