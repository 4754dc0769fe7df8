// What could not be stored, to replay or to dismiss.

import { dialog, reasonField, reasonInput } from "../forms/form.js";
import { get, post, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, sentence } from "../lib/format.js";
import { action, card, downloadButton, empty, loader, table, toast } from "../lib/ui.js";

const SHOWN = 50;

export function rejectsCard(site, signal) {
  const slot = h("div");
  const path = `${site.path}/rejected`;
  const operates = session.may("operate");

  async function replay(ids) {
    const { replayed, remaining, readings } = await post(`${path}/replay`, { json: { ids } });
    const left = remaining ? ` Still refused: ${remaining}.` : "";
    toast(
      `Replayed ${count(replayed, "reject")}, with ${count(readings, "new reading")}.${left}`,
      remaining ? "warn" : "good",
    );
    await refresh();
  }

  function dismiss(ids) {
    const reason = reasonInput();
    const content = [
      h("p", "The readings will not be stored. What was sent is kept, with your reason."),
      reasonField(reason),
    ];
    dialog(
      ids ? `Dismiss ${count(ids.length, "reject")}` : "Dismiss every open reject",
      content,
      "Dismiss",
      async () => {
        const { dismissed } = await post(`${path}/dismiss`, { json: { ids, reason: reason.value } });
        toast(`Dismissed ${count(dismissed, "reject")}.`);
        refresh();
      },
    );
  }

  const columns = [
    {
      title: "Reason",
      kind: "lead",
      cell: (r) => [h("strong", sentence(r.reason)), h("code.sample", r.preview), h("p.note", r.origin)],
    },
    { title: "Received", kind: "whole", cell: (reject) => site.clock.moment(reject.received) },
    {
      title: "",
      kind: "actions",
      cell: ({ id, kind }) => [
        downloadButton("Bytes", `${path}/${id}/payload`),
        operates && [
          kind === "message" && action("Replay", () => replay([id])),
          action("Dismiss", () => dismiss([id])),
        ],
      ],
    },
  ];

  function draw({ items, next }) {
    if (!items.length) return empty("No rejects");
    // Where all are listed, "all" means those, and not one that comes while the dialog is open.
    const ids = next ? undefined : items.map((reject) => reject.id);
    const replayAll = items.some((reject) => reject.kind === "message") && action("Replay all", () => replay());
    return [
      table(columns, items, { key: (reject) => reject.id }),
      h(
        "div.more",
        operates && [replayAll, action("Dismiss all", () => dismiss(ids))],
        next && h("span.note", `The oldest ${SHOWN} are listed.`),
      ),
    ];
  }

  const refresh = loader(slot, signal, (signal) => get(path, { limit: SHOWN }, signal), draw);
  const note =
    "Replay a message once the site document is mended. For a file's rows, mend the file and upload it again.";
  return { element: card({ title: "Rejects", note, kind: "flush" }, slot), refresh };
}
