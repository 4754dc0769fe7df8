// The statement's codes in plain words. One that is not listed is shown as it is spelt.

import { label, sentence } from "./format.js";

const CAUSES = new Map([
  ["device-off", "Device not operating"],
  ["signal-missing", "Operating signal missing"],
  ["gap-open", "Gap still open"],
  ["gap-unfilled", "Gap with no substitute"],
  ["drift", "Instrument drift"],
  ["cap", "Cap or lesser-of rule"],
]);

const UNFILLED = new Map([
  ["open", "no valid reading on one side"],
  ["uncorroborated", "not corroborated"],
  ["signal", "an operating signal"],
  ["window", "too few readings around it"],
]);

export const causeName = (cause) => CAUSES.get(cause) ?? label(cause);

const LIMITS = { lower: "Lower ", upper: "Upper ", cl: "" };

/** How a gap was filled, or why it was not. */
export function ruleName(rule) {
  const [, side, level, hours] = /^(mean|lower|upper|cl)(\d*)-(\d+)h$/.exec(rule) ?? [];
  if (side)
    return `${side === "mean" ? "Mean" : `${LIMITS[side]}${level}% confidence limit`} of ${hours} h either side`;
  if (!rule.startsWith("none-")) return sentence(rule);
  return `Not filled: ${UNFILLED.get(rule.slice(5)) ?? rule.slice(5).replaceAll("-", " ")}`;
}

/** A site's name to stand beside its "Simulated" badge, which need not say so twice. */
export const siteName = (id, name, simulated) => (simulated ? name.replace(/ \(simulated\)$/, "") : name) || id;
