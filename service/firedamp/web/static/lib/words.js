// The statement's codes in plain words. One that is not listed is shown as it is spelt.

import { label } from "./format.js";

const CAUSES = new Map([
  ["device-off", "Device not operating"],
  ["signal-missing", "Operating signal missing"],
  ["gap-open", "Gap still open"],
  ["gap-unfilled", "Gap with no substitute"],
  ["drift", "Instrument drift"],
  ["cap", "Cap or lesser-of rule"],
]);

export const causeName = (cause) => CAUSES.get(cause) ?? label(cause);
