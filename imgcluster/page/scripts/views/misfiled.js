// The images whose given name the other images speak against, the likeliest mistake first.
/** @import { Store } from "../store/store.js" */
/** @import { Misfiled } from "../types.js" */
import { h } from "preact";
import { useState } from "preact/hooks";
import { handle } from "../keys.js";
import { button, empty, note, SizeControl } from "../parts/controls.js";
import { Grid } from "../parts/grid.js";
import { useLoaded } from "../parts/hooks.js";
import { ImageTile } from "../parts/tiles.js";
import { namingByFolders } from "../store/edits.js";
import { givenName, grouped, isDenied } from "../store/said.js";
import { count } from "../store/words.js";

/** @typedef {Misfiled["images"][number]} Doubt */

const BELOW = 82;
const EXAMPLES_SHOWN = 200;

/** @param {Store} store @param {Doubt} doubt */
function isOpen({ grouping: { said }, cleared }, [image, name, seems]) {
  return givenName(said, image) === name && !(seems === null ? cleared.has(image) : isDenied(said, image, seems));
}

/** @param {Doubt[]} doubts @returns {[string, number[]][]} */
function bySeeming(doubts) {
  return [...grouped(doubts, ([, , seems]) => seems)].flatMap(([seems, own]) =>
    seems === null ? [] : [[seems, own.map(([x]) => x)]],
  );
}

/** @param {Store} store @param {Doubt[]} doubts */
function refile(store, doubts) {
  const names = bySeeming(doubts);
  if (!names.length) return store.set({ dialog: { kind: "move", images: doubts.map(([image]) => image) } });
  return store.edit({ what: `Refiled ${store.images(names.flatMap(([, own]) => own).length)}`, names });
}

/**
 * The other name is denied, so that it does not come up again.
 * @param {Store} store
 * @param {Doubt[]} doubts
 */
function keep(store, doubts) {
  for (const [image, , seems] of doubts) if (seems === null) store.cleared.add(image);
  const denials = bySeeming(doubts);
  if (!denials.length) return store.set({ selected: new Set() });
  return store.edit({
    what: `Kept ${store.images(doubts.length)}`,
    denials: denials.map(([name, own]) => [name, own, true]),
  });
}

/** @param {{ store: Store }} props */
export function MisfiledView({ store }) {
  const [round, setRound] = useState(0);
  const { value, error } = useLoaded(() => store.source.server?.misfiled(), [round]);
  const doubts = value?.images ?? [];
  const open = doubts.filter((doubt) => isOpen(store, doubt));
  const byFolders = () =>
    store.trying(async () => {
      store.edit(namingByFolders(store.grouping, await store.source.part("names")));
      setRound(round + 1);
    });
  /** @param {number} at */
  const chosen = (at) =>
    open.filter((doubt) => (store.selected.size ? store.selected.has(doubt[0]) : doubt === doubts[at]));
  /** @param {number} at */
  const actions = (at) =>
    chosen(at).length ? { refile: () => refile(store, chosen(at)), keep: () => keep(store, chosen(at)) } : {};
  const nothing = store.grouping.totals.confirmed
    ? ["No name that you gave seems wrong.", note("Only an image that looks more like another group can be found.")]
    : [
        note("This looks for mistakes among the names that you gave, and there are none yet."),
        button("Name each image after its subfolder", byFolders, { class: "primary" }),
      ];
  const siblings = () => doubts.map(([image]) => image);
  const grid = h(Grid, {
    label: "Images that seem misfiled",
    sizes: [doubts.length],
    side: Math.max(150, store.side * (innerWidth > 600 ? 2 : 1.5)),
    heightOf: (width) => width + BELOW,
    takesFocus: !store.dialog,
    contents: open.length,
    track: (place) => () => {
      const next = doubts.findIndex((doubt, at) => at >= place.at && isOpen(store, doubt));
      return next < 0 ? place : { section: 0, at: next };
    },
    cell: ({ at }, tabIndex) => h(Card, { store, doubt: doubts[at], siblings, tabIndex }),
    onRange: (from, to) => {
      if (!store.selected.size) store.select(doubts[from.at][0]);
      store.select(doubts[to.at][0], siblings());
    },
    onKeyDown: (event, { at }) => handle(event, actions(at)),
  });
  return [
    h(
      "div",
      { class: "tools" },
      h("h2", { id: "doubts" }, value ? `Likely misfiled: ${count(open.length)}` : "Misfiled"),
      button("Look again", () => setRound(round + 1)),
      store.selected.size > 0 && button("Refile the selected", () => actions(0).refile?.(), { action: "refile" }),
      store.selected.size > 0 && button("Keep the selected", () => actions(0).keep?.(), { action: "keep" }),
      h(SizeControl, { store }),
    ),
    value && value.examples.length > 0 && h(Examples, { examples: value.examples }),
    doubts.length ? grid : empty(error ?? (value ? nothing : "Comparing each name with the others…")),
  ];
}

/** @param {{ store: Store, doubt: Doubt, siblings: () => number[], tabIndex: number }} props */
function Card({ store, doubt, siblings, tabIndex }) {
  const [image, name, seems] = doubt;
  const now = store.grouping.groupOf(image).title;
  const answers = [
    button(seems === null ? "Move…" : "Refile", () => refile(store, [doubt]), { action: "refile", tabIndex }),
    button("Keep", () => keep(store, [doubt]), { action: "keep", tabIndex }),
  ];
  return h(
    "div",
    { class: "card doubt" },
    h(ImageTile, { store, image, siblings, tabIndex }),
    h("p", { title: name }, "Filed as ", h("b", null, name)),
    h("p", { title: seems ?? "" }, seems === null ? "Is like no group" : ["Seems ", h("b", null, seems)]),
    isOpen(store, doubt)
      ? h("div", { class: "asking" }, answers)
      : h("p", { class: "best" }, now === name ? "Kept" : `Now in ${now}`),
  );
}

/** @param {{ examples: Misfiled["examples"] }} props */
function Examples({ examples }) {
  const lines = examples.slice(0, EXAMPLES_SHOWN).map(([file, name, seems]) => {
    return h("p", null, `${file} is filed as ${name}, and ${seems === null ? "is like no group" : `seems ${seems}`}.`);
  });
  const title = `Likely misfiled in the sorted folder: ${count(examples.length)}. To mend one, move its file.`;
  return h("details", { class: "warning" }, h("summary", null, title), h("div", { tabIndex: 0 }, lines));
}
