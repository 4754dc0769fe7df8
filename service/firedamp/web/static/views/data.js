// Getting readings in: uploads, imported files, conflicts and rejects.

import { session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { importsCard } from "../undo/imports.js";
import { conflictsCard } from "./conflicts.js";
import { rejectsCard } from "./rejects.js";
import { uploadCard } from "./upload.js";

export function dataTab(site, signal) {
  const lists = [importsCard(site, signal, () => refresh()), conflictsCard(site, signal), rejectsCard(site, signal)];
  const refresh = () => Promise.all(lists.map((list) => list.refresh()));
  const upload = session.may("ingest") && uploadCard(site, refresh);
  return {
    element: h(
      "div.stack",
      upload,
      lists.map((list) => list.element),
    ),
    refresh,
  };
}
