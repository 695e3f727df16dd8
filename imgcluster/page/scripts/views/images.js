// The images of one group, of all groups, or of a search.
/** @import { Store } from "../store/store.js" */
/** @import { Filter, Section } from "../types.js" */
import { h } from "preact";
import { useMemo } from "preact/hooks";
import { handle } from "../keys.js";
import { button, empty, menu, SizeControl } from "../parts/controls.js";
import { Grid } from "../parts/grid.js";
import { dropTarget, GroupTile, groupActions, ImageTile } from "../parts/tiles.js";
import { partsFor, samePlace, sectionsOf } from "../store/sections.js";
import { count, percent } from "../store/words.js";

/** @param {{ store: Store }} props */
export function ImagesView({ store }) {
  const { grouping, filter, parts, basics } = store;
  const isReady = partsFor(filter).every((name) => store.need(name));
  const sections = useMemo(() => (isReady ? sectionsOf(grouping, filter, parts) : []), [grouping, filter, parts]);
  const siblings = () => sections.flatMap((section) => [...section.images()]);
  const nothing = isReady ? ["No image fits. ", button("Show all", () => store.go("images"))] : "Loading…";
  const grid = h(Grid, {
    key: JSON.stringify([filter.group, filter.standing, filter.order, filter.text, filter.found?.images[0]]),
    label: "Images",
    sizes: sections.map((section) => section.size),
    side: store.side * (basics.assigned ? 2 : 1) * (innerWidth > 600 ? 1 : 0.85),
    heightOf: (width) => width / (basics.assigned ? 2 : 1),
    takesFocus: !store.dialog,
    contents: sections,
    track: (place) => (later) => samePlace(sections, place, later),
    heading: (at) => h(Heading, { store, section: sections[at] }),
    headingHeightOf: (width) => (width > 640 || basics.assigned ? 44 : 72),
    cell: ({ section, at }, tabIndex) =>
      h(ImageTile, { store, image: sections[section].images()[at], siblings, tabIndex }),
    onRange: (from, to) => {
      if (basics.assigned) return;
      const [first, last] = [from, to].map(({ section, at }) => sections[section].images()[at]);
      if (!store.selected.size) store.select(first);
      store.select(last, siblings());
    },
    onKeyDown: (event, { section }) => {
      const all = !basics.assigned && (() => store.selectAll(sections[section].images()));
      const everything = all && (() => store.selectAll(siblings()));
      handle(event, { all, everything, ...groupActions(store, sections[section].group) });
    },
  });
  return [
    h(Tools, { store, found: sections.reduce((sum, section) => sum + section.size, 0) }),
    h("div", { class: "columns" }, h(Sidebar, { store }), sections.length ? grid : empty(nothing)),
  ];
}

/** @param {{ store: Store, found: number }} props */
function Tools({ store, found }) {
  const { filter, basics, grouping, source } = store;
  const nNew = store.need("new")?.length;
  /** @type {[Filter["standing"], string][]} */
  const standings = [
    ["all", "All"],
    ["confirmed", `Confirmed ${count(grouping.totals.confirmed)}`],
    ["guessed", `Guessed ${count(grouping.totals.guessed)}`],
    ["unnamed", `Unnamed ${count(grouping.totals.unnamed)}`],
  ];
  if (nNew) standings.push(["new", `New ${count(nNew)}`]);
  /** @type {[Filter["order"], string][]} */
  const orders = [
    ["typical", filter.found ? "Best first" : "Typical first"],
    ["unsure", "Least sure first"],
  ];
  if (source.server) orders.push(["date", "By date"]);
  const words = basics.live?.words && filter.text.trim();
  const search = () => words && source.server && store.find(`Most like “${words}” first`, source.server.search(words));
  const box = h("input", {
    id: "search",
    type: "search",
    value: filter.text,
    "aria-label": "Search",
    placeholder: basics.live?.words ? "File, group, or what it shows" : "Search",
    autocomplete: "off",
    onInput: (/** @type {Event} */ event) =>
      store.narrow({ text: /** @type {HTMLInputElement} */ (event.target).value }),
    onKeyDown: (/** @type {KeyboardEvent} */ event) => handle(event, { answer: search }),
  });
  return h(
    "div",
    { class: "tools" },
    (filter.group || filter.found) && button("← All", () => store.go("images"), { "aria-label": "All images" }),
    box,
    words && button(["Find by meaning", h("kbd", null, "Enter")], search),
    !basics.assigned && menu("Show only", filter.standing, standings, (standing) => store.narrow({ standing })),
    !basics.assigned && menu("Order", filter.order, orders, (order) => store.narrow({ order })),
    h("span", { id: "matches", class: "soft wide", role: "status" }, `${count(found)} of ${store.images(basics.n)}`),
    h(SizeControl, { store }),
  );
}

/**
 * Each group is also a place to drop images.
 * @param {{ store: Store }} props
 */
function Sidebar({ store }) {
  const groups = [...store.grouping.groups, store.grouping.outliers].filter((group) => group.size);
  return h(
    "div",
    { class: "sidebar" },
    h(Grid, {
      label: "Groups",
      sizes: [groups.length],
      side: 150,
      heightOf: () => 38,
      cell: ({ at }, tabIndex) => {
        const group = groups[at];
        const onClick = () => store.narrow({ group: group.key, found: null });
        return h(GroupTile, { store, group, tabIndex, onClick, isCurrent: group.key === store.filter.group });
      },
    }),
  );
}

/** @param {{ store: Store, section: Section }} props */
function Heading({ store, section: { title, group, size, images } }) {
  const { grouping, basics } = store;
  const { name, merge, split } = groupActions(store, group);
  const separation = basics.assigned ? undefined : grouping.said.level.separation[group?.number ?? -1];
  const facts = [
    (group && size < group.size ? `${count(size)} of ` : "") + store.images(group?.size ?? size),
    group?.name && group.confirmed ? `${count(group.confirmed)} confirmed` : "",
    separation !== undefined && !group?.name ? `${percent(separation)} separation` : "",
  ];
  return h(
    "div",
    group ? dropTarget(store, group) : {},
    h("h2", null, title),
    h("span", { class: "soft" }, facts.filter(Boolean).join(" · ")),
    group && grouping.isMixed(group) && h("span", { class: "flag" }, "May hold several kinds"),
    h(
      "div",
      { class: "actions" },
      name && button(group?.name ? "Rename…" : "Name…", name, { action: "name" }),
      merge && button("Merge…", merge, { action: "merge" }),
      split && button("Split…", split, { action: "split" }),
      !basics.assigned && button("Select all", () => store.selectAll(images()), { action: "all" }),
    ),
  );
}
