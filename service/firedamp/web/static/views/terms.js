// A statement's terms as a tree that opens from the total down to each given value.

import { h } from "../lib/dom.js";
import { figure, unit } from "../lib/format.js";
import { quantity } from "../lib/ui.js";

const ORIGINS = new Map([
  ["rollup", "Sum of the readings"],
  ["channel", "Channel"],
  ["site", "Site document"],
  ["record", "Records"],
  ["table", "Table"],
  ["protocol", "Protocol"],
  ["period", "The period"],
]);

/** Returns the function that draws terms. It remembers which are open, so new figures leave the tree as it was. */
export function termTree(redraw) {
  const toggled = new Set();

  function branch(terms, symbol, above, openAtFirst = false) {
    const term = terms.get(symbol);
    const path = `${above}\n${symbol}`;
    const open = toggled.has(path) !== openAtFirst;
    function onclick() {
      if (!toggled.delete(path)) toggled.add(path);
      redraw();
    }
    const line = h(
      "button.term",
      { "aria-expanded": String(open), onclick },
      h("span.what", h("span.name", term.name), " ", h("code", symbol)),
      h("span.equation", term.equation),
      h("span.amount", { title: String(term.value) }, quantity(figure(term.value), unit(term.unit))),
    );
    return h(
      "li",
      { "data-key": symbol },
      line,
      open && h("div.opened", working(terms, term), inputs(terms, term, path)),
    );
  }

  function inputs(terms, term, path) {
    const below = term.inputs.filter((input) => terms.has(input));
    return (
      below.length > 0 &&
      h(
        "ul",
        below.map((input) => branch(terms, input, path)),
      )
    );
  }

  return (list) => {
    const terms = new Map(list.map((term) => [term.symbol, term]));
    const used = new Set(list.flatMap((term) => term.inputs));
    const [root, ...others] = list.filter((term, n) => !n || !used.has(term.symbol));
    return [
      h("ul.tree", branch(terms, root.symbol, "", true)),
      others.length > 0 && [
        h("h3.between", "For information"),
        h(
          "ul.tree",
          others.map((term) => branch(terms, term.symbol, "")),
        ),
      ],
    ];
  };
}

function working(terms, { symbol, formula, inputs, value }) {
  function origin(input) {
    const [kind, ...rest] = input.split(":");
    return h("span", ORIGINS.get(kind) ?? kind, rest.length > 0 && [" ", h("code", rest.join(":"))]);
  }
  const origins = inputs.filter((input) => !terms.has(input));
  const text = formula?.replaceAll(" * ", " × ").replaceAll(" - ", " − ") ?? value;
  return h(
    "div.working",
    h("code.formula", `${symbol} = ${text}`),
    origins.length > 0 && h("p.meta", origins.map(origin)),
  );
}
