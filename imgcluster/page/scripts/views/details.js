// What the groups rest on, and all that is not in one.
/** @import { Store } from "../store/store.js" */
import { h } from "preact";
import { useState } from "preact/hooks";
import { button, note } from "../parts/controls.js";
import { count } from "../store/words.js";
import { DecisionGraph } from "./decision.js";

const AT_ONCE = 100;

/** @param {{ store: Store }} props */
export function Details({ store }) {
  const { basics } = store;
  /** @type {[string, string][]} */
  const unmatched = store.grouping.said.unmatched.map(([file, name]) => [file, name.replace("\0", "not ")]);
  return h(
    "div",
    { class: "prose", tabIndex: 0, role: "group", "aria-label": "Details" },
    h("h2", null, "The last run"),
    basics.assigned && h("p", null, "Each new image stands beside the sorted image that it matched."),
    [basics.basis, basics.warning, ...basics.notes].filter(Boolean).map((text) => h("p", null, text)),
    h(Files, { id: "skipped", title: "Skipped files", rows: store.need("skipped") ?? [] }),
    unmatched.length > 0 && [
      h(Files, { id: "unmatched", title: "Names that fit no image", rows: unmatched }),
      note("They stay in known.csv, and hold again if the picture returns."),
    ],
    !basics.assigned && [
      h("h2", null, "Decision graph"),
      note(
        "A peak ● is dense, and far from any denser image. An outlier ✕ is far from everything. Click a point to see its image.",
      ),
      h(DecisionGraph, { store }),
    ],
  );
}

/** @param {{ id: string, title: string, rows: [string, string][] }} props */
function Files({ id, title, rows }) {
  const [shown, setShown] = useState(AT_ONCE);
  return h(
    "section",
    { id },
    h("h2", null, `${title}: ${count(rows.length)}`),
    rows
      .slice(0, shown)
      .map(([file, fact]) => h("p", { class: "file" }, h("span", null, file), h("span", { class: "soft" }, fact))),
    shown < rows.length && button("Show more", () => setShown(shown + AT_ONCE)),
  );
}
