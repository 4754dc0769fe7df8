// A finding's stretch on the charts of the channels concerned, with some time on either side to compare it with.

import { channelGroups, fetchChannels } from "../charts/channels.js";
import { findingBand } from "../charts/held.js";
import { HOUR } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { channelsNamed } from "../lib/findings.js";
import { loader } from "../lib/ui.js";
import { channelChart, RESOLUTIONS } from "./measurements.js";

/** @import { Finding, Site } from "../lib/findings.js" */

const MOST_CHARTS = 6;
const LEAST_MARGIN_MS = 2 * HOUR;
const MOST_MARGIN_MS = 7 * 24 * HOUR;

/**
 * The channels that show a finding. Where tonnes hang on a setting or a record, those are the flow meters.
 * @param {Site} site
 * @param {Finding} finding
 */
export function chartedTags({ document }, finding) {
  const named = channelsNamed(document, channelGroups(document), finding.subject);
  if (named.length || !finding.tco2e) return named.slice(0, MOST_CHARTS);
  const flows = Object.keys(document.channels).filter((tag) => document.channels[tag].measures === "flow");
  return flows.slice(0, MOST_CHARTS);
}

/**
 * Draws until `signal` aborts. `show` gives it the finding as it now stands.
 * @param {Site} site
 * @param {Finding} finding
 * @param {AbortSignal} signal
 */
export function findingChart(site, finding, signal) {
  const tags = chartedTags(site, finding);
  const charts = tags.map((tag) => channelChart(site, tag, undefined, signal));
  const caption = h("div");
  let band = findingBand(site.clock, finding);

  /** @param {AbortSignal} attempt */
  async function fetchStretch(attempt) {
    const margin = Math.min(MOST_MARGIN_MS, Math.max(LEAST_MARGIN_MS, band.end - band.start));
    const from = band.start - margin;
    const to = Math.max(band.start + 1, Math.min(Date.now(), band.end + margin));
    return { from, to, ...(await fetchChannels(site, tags, from, to, attempt)) };
  }

  /** @param {{from: number, to: number, step: string, models: Map<string, {bands: {kind: string}[]}>}} fetched */
  function draw({ from, to, step, models }) {
    for (const [n, tag] of tags.entries()) {
      const model = models.get(tag);
      // Other holds are left out, so that the one in question stands alone.
      const gapsAndLosses = model?.bands.filter(({ kind }) => kind !== "held") ?? [];
      charts[n].chart.draw({ from, to, ...model, bands: [band, ...gapsAndLosses] });
    }
    return h("p.note", `${RESOLUTIONS[step]}. The finding's time is shaded.`);
  }

  const load = loader(caption, signal, fetchStretch, draw);
  const figures = charts.map(({ figure }) => figure);
  return {
    element: h("div.figures", figures, caption),
    /** @param {Finding} current */
    show(current) {
      const before = band;
      band = findingBand(site.clock, current);
      if (band.end !== before.end || band.kind !== before.kind) load();
    },
  };
}
