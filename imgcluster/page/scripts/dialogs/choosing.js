// Choosing a group: to move images to, or to merge with.
/** @import { Store } from "../store/store.js" */
/** @import { Group } from "../types.js" */
import { h } from "preact";
import { useState } from "preact/hooks";
import { Modal } from "../parts/controls.js";
import { Grid } from "../parts/grid.js";
import { useLoaded } from "../parts/hooks.js";
import { NameBox } from "../parts/name-box.js";
import { GroupTile } from "../parts/tiles.js";
import { moving } from "../store/edits.js";
import { grouped } from "../store/said.js";
import { folded } from "../store/words.js";

const SAMPLE = 200;

/** @param {{ store: Store, images: number[] }} props */
export function Moving({ store, images }) {
  const { grouping } = store;
  /** @param {string} name */
  const withTitle = (name) =>
    grouping.groups.find((group) => group.name === name) ??
    grouping.groups.find((x) => folded(x.title) === folded(name));
  return h(Chooser, {
    store,
    title: `Move ${store.images(images.length)} to`,
    images,
    groups: grouping.groups,
    choose: (group) => store.move(images, group),
    labelOf: (name) => (name && !withTitle(name) ? "Make this new group" : "Move"),
    answer: (name) => {
      const group = withTitle(name);
      if (group) store.move(images, group);
      else if (name) store.edit(moving(grouping, images, name));
      return Boolean(name);
    },
  });
}

/** @param {{ store: Store, group: Group }} props */
export function Merging({ store, group }) {
  const others = store.grouping.groups.filter((other) => other.key !== group.key);
  return h(Chooser, {
    store,
    title: `Merge ${group.title} with`,
    images: [...group.members().subarray(0, SAMPLE)],
    groups: others,
    choose: (other) => store.merge(group, other),
    labelOf: () => "Go on",
    makesNames: false,
    answer: (name, first) => {
      const other = others.find((each) => folded(each.title) === folded(name)) ?? first;
      if (other) store.merge(group, other);
      return Boolean(other);
    },
  });
}

/**
 * The groups that hold most of the images' neighbours come first.
 * @param {object} props
 * @param {Store} props.store
 * @param {string} props.title
 * @param {number[]} props.images
 * @param {Group[]} props.groups
 * @param {(group: Group) => void} props.choose
 * @param {(name: string, first: Group | undefined) => boolean} props.answer
 * @param {(name: string) => string} props.labelOf
 * @param {boolean} [props.makesNames]
 */
function Chooser({ store, title, images, groups, choose, answer, labelOf, makesNames }) {
  const [text, setText] = useState("");
  const near = useLoaded(() => store.source.neighbors(images.slice(0, SAMPLE)), [title]);
  const pull = grouped(near.value ?? [], (image) => store.grouping.groupOf(image).key);
  const fitting = groups.filter((group) => folded(group.title).includes(folded(text)));
  fitting.sort((a, b) => (pull.get(b.key)?.length ?? 0) - (pull.get(a.key)?.length ?? 0));
  return h(
    Modal,
    { id: "picker", title, close: () => store.set({ dialog: null }) },
    h(Grid, {
      label: "Groups",
      sizes: [near.value || near.error ? fitting.length : 0].filter(Boolean), // None moves under the pointer.
      side: 96,
      heightOf: (width) => width + 24,
      cell: ({ at }, tabIndex) =>
        h(GroupTile, { store, group: fitting[at], tabIndex, isChoice: true, onClick: () => choose(fitting[at]) }),
    }),
    h(NameBox, {
      store,
      question: title,
      offered: null,
      answer: (name) => answer(name, fitting[0]),
      labelOf,
      makesNames,
      onText: setText,
      placeholder: "Type a name",
    }),
  );
}
