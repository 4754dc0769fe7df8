// Addresses: #/sites/SITE/TAB?from=DATE&to=DATE, #/keys, #/new and #/edit/SITE. As in the API, `to` is excluded.

import { isDate } from "./clock.js";

export function currentRoute() {
  const [path, search] = location.hash.slice(1).split("?");
  const [, section, site, tab] = path.split("/");
  const query = Object.fromEntries(new URLSearchParams(search));
  const period = isDate(query.from) && isDate(query.to) ? { from: query.from, to: query.to } : null;
  return { section, id: site, site: section === "sites" ? site : null, tab: tab || "overview", period, query };
}

export function siteLink(site, tab = "overview", query = null) {
  const search = String(new URLSearchParams(query ?? {}));
  return `#/sites/${site}/${tab}${search && `?${search}`}`;
}
