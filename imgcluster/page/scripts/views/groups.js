// A tile for each group, and the way on from here.
/** @import { Store } from "../store/store.js" */
import { h } from "preact";
import { button, menu, SizeControl } from "../parts/controls.js";
import { Grid } from "../parts/grid.js";
import { GroupTile } from "../parts/tiles.js";
import { count, counted } from "../store/words.js";

const CAPTION = 24;

/** @param {{ store: Store }} props */
export function Groups({ store }) {
  const { grouping, basics } = store;
  const { outliers, totals, said } = grouping;
  const groups = outliers.size ? [...grouping.groups, outliers] : grouping.groups;
  const summary = `${store.images(basics.n)} in ${counted(grouping.groups.length, "group")}, ${counted(outliers.size, "outlier")}`;
  /** @type {[string, string][]} */
  const levels = basics.counts.map((k, at) => [
    String(at),
    `Level: ${basics.assigned ? "among " : ""}${counted(k, "group")}`,
  ]);
  const left = basics.n - totals.confirmed;
  const start = totals.confirmed ? `Sort the other ${count(left)}` : "Start sorting";
  const onward = [left ? start : "All sorted. What next?", h("kbd", null, "q")];
  return [
    h(
      "div",
      { class: "tools" },
      !basics.assigned && button(onward, () => store.go("sort"), { id: "start", class: "primary" }),
      h("span", { id: "summary", class: "soft" }, summary),
      levels.length > 1 &&
        menu("Coarser or finer groups", String(said.levelNumber), levels, (at) => store.chooseLevel(Number(at))),
      h(SizeControl, { store }),
    ),
    h(Grid, {
      label: "Groups",
      sizes: [groups.length],
      side: store.side * (innerWidth > 600 ? 1.6 : 1.1),
      heightOf: (width) => width + CAPTION,
      takesFocus: !store.dialog,
      cell: ({ at }, tabIndex) => {
        const group = groups[at];
        return h(GroupTile, { store, group, tabIndex, onClick: () => store.go("images", { group: group.key }) });
      },
    }),
  ];
}
