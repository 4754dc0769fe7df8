// What could not be stored, to replay, or to dismiss and then purge.

import { dialog, reasonField, reasonInput } from "../forms/form.js";
import { signature } from "../forms/signing.js";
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
      h("p", "The readings will not be stored. What was refused is kept with your reason, until it is purged."),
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

  function purge() {
    const signed = signature();
    const content = [
      h("p", "Every dismissed reject of this site is deleted for good. The audit log keeps how many, and your reason."),
      signed.element,
    ];
    dialog("Purge dismissed rejects", content, "Purge", async () => {
      const { purged } = await post(`${path}/purge`, { json: signed.read() });
      toast(`Purged ${count(purged, "reject")}.`);
      refresh();
    });
  }

  async function load(signal) {
    const [open, dismissed] = await Promise.all([
      get(path, { limit: SHOWN }, signal),
      session.may("admin") && get(path, { status: "dismissed", limit: 1 }, signal),
    ]);
    return { ...open, purgeable: dismissed && dismissed.items.length > 0 };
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

  function draw({ items, next, purgeable }) {
    const purgeDismissed = purgeable && action("Purge dismissed", purge);
    if (!items.length) return [empty("No rejects"), purgeDismissed && h("div.more", purgeDismissed)];
    // Where all are listed, "all" means those, and not one that comes while the dialog is open.
    const ids = next ? undefined : items.map((reject) => reject.id);
    const replayAll = items.some((reject) => reject.kind === "message") && action("Replay all", () => replay());
    return [
      table(columns, items, { key: (reject) => reject.id }),
      h(
        "div.more",
        operates && [replayAll, action("Dismiss all", () => dismiss(ids))],
        purgeDismissed,
        next && h("span.note", `The oldest ${SHOWN} are listed.`),
      ),
    ];
  }

  const refresh = loader(slot, signal, load, draw);
  const note =
    "Replay a message once the site document is mended. For a file's rows, mend the file and upload it again.";
  return { element: card({ title: "Rejects", note, kind: "flush" }, slot), refresh };
}
