// What was not credited, by cause and by interval.

import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, duration, sentence, TONNES, tonnes } from "../lib/format.js";
import { siteLink } from "../lib/route.js";
import { badge, card, empty, loader, pager, quantity, stat, table } from "../lib/ui.js";
import { causeName } from "../lib/words.js";

export function lossTotals(losses) {
  const sum = (estimated) => losses.reduce((total, loss) => total + (loss.estimated === estimated ? loss.tco2e : 0), 0);
  return { measured: sum(false), estimated: sum(true) };
}

export function lossesTab(site, signal, { period }) {
  const element = h("div.stack");
  const pages = pager(() => refresh());

  function draw({ losses, reductions_tco2e: credited }) {
    if (!losses.length) return h("div.card", empty("Nothing was lost", "No time in this period went uncredited."));
    const { measured, estimated } = lossTotals(losses);
    const newestFirst = losses.toSorted((a, b) => site.clock.instant(b.start) - site.clock.instant(a.start));
    return [
      h(
        "dl.card.stats",
        stat(
          "Lost, as measured",
          quantity(tonnes(measured), TONNES),
          count(losses.length, "interval") + " in all",
          "hero",
        ),
        stat("Lost, estimated", quantity(`≈ ${tonnes(estimated)}`, TONNES), "Unmeasured; never part of the reductions"),
        stat("Reductions", quantity(tonnes(credited), TONNES)),
      ),
      card({ title: "By cause", unit: TONNES }, byCause(losses)),
      card(
        { title: "By interval", kind: "flush" },
        pages(newestFirst, (some) => table(columns(site, period), some)),
      ),
    ];
  }

  const refresh = loader(element, signal, (signal) => get(`${site.path}/reductions`, period ?? {}, signal), draw);
  return { element, refresh };
}

function byCause(losses) {
  const causes = [...new Set(losses.map((loss) => loss.cause))].map((cause) => {
    const own = losses.filter((loss) => loss.cause === cause);
    const { measured, estimated } = lossTotals(own);
    return { cause, measured, estimated, all: measured + estimated, known: own.some((loss) => loss.tco2e !== null) };
  });
  causes.sort((a, b) => b.all - a.all);
  const part = (kind, amount) =>
    amount > 0 && h("i", { class: kind, style: `width:${(100 * amount) / causes[0].all}%` });
  const row = ({ cause, measured, estimated, all, known }) =>
    h(
      "li",
      h("span", causeName(cause)),
      h("span.meter", part("measured", measured), part("estimated", estimated)),
      h("strong.numeric", known ? `${estimated > 0 ? "≈ " : ""}${tonnes(all)}` : "Unknown"),
    );
  const legend = h("ul.legend", h("li", h("i.measured"), "Measured"), h("li", h("i.estimated"), "Estimated"));
  return [h("ul.causes", causes.map(row)), legend];
}

function columns({ id, clock }, period) {
  function when({ start, end, stream }) {
    const query = { ...period, start: clock.instant(start), end: clock.instant(end), ...(stream && { stream }) };
    return h(
      "a",
      { href: siteLink(id, "measurements", query), title: "See it in the charts" },
      clock.interval(start, end),
    );
  }
  function amount({ tco2e, estimated }) {
    if (tco2e === null) return h("span.note", "No basis for a figure");
    return [estimated && badge("Estimate"), " ", h("strong", quantity(tonnes(tco2e), TONNES))];
  }
  return [
    {
      title: "Cause",
      kind: "lead",
      cell: (loss) => [h("strong", causeName(loss.cause)), h("p.note", sentence(loss.detail))],
    },
    { title: "Stream", kind: "whole", cell: (loss) => loss.stream ?? "All" },
    { title: "When", cell: when },
    { title: "Length", numeric: true, cell: (loss) => duration(loss.hours) },
    { title: "Lost", numeric: true, cell: amount },
  ];
}
