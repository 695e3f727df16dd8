// The pairs of groups that are most likely one.
/** @import { Store } from "../store/store.js" */
/** @import { Group } from "../types.js" */
import { h } from "preact";
import { useMemo } from "preact/hooks";
import { button, empty } from "../parts/controls.js";
import { Grid } from "../parts/grid.js";
import { Strip } from "../parts/tiles.js";
import { likelyMerges } from "../store/grouping.js";

const MOST_SHOWN = 100;

/** @param {{ store: Store }} props */
export function Merges({ store }) {
  const [{ grouping }, graph] = [store, store.need("graph")];
  const pairs = useMemo(() => graph && likelyMerges(grouping, graph.neighbors).slice(0, MOST_SHOWN), [grouping, graph]);
  /** @param {Group} group */
  const side = (group) =>
    h(
      "div",
      null,
      h("p", null, h("b", null, group.title), " ", h("span", { class: "soft" }, store.images(group.size))),
      h(Strip, { store, images: group.members().subarray(0, 4) }),
    );
  const lead = h("div", { class: "tools soft" }, "Groups whose images are most often each other’s neighbours.");
  if (!pairs?.length) return [lead, empty(pairs ? "No two groups seem to be one." : "Loading…")];
  return [
    lead,
    h(Grid, {
      label: "Likely merges",
      sizes: [pairs.length],
      side: 480,
      heightOf: (width) => (width - 120) / 2 + 48,
      takesFocus: !store.dialog,
      cell: ({ at }, tabIndex) => {
        const { a, b } = pairs[at];
        return h(
          "div",
          { class: "card merge" },
          side(a),
          button("Merge…", () => store.merge(b, a), { tabIndex }),
          side(b),
        );
      },
    }),
  ];
}
