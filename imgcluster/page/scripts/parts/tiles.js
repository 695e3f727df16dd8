// An image or a group as a tile, with what a click, a key and a drag do to it.
/** @import { Store } from "../store/store.js" */
/** @import { Group, Images } from "../types.js" */
import { h } from "preact";
import { handle } from "../keys.js";
import { confirming, denying, rejecting } from "../store/edits.js";
import { count, isReal } from "../store/words.js";
import { useLoaded } from "./hooks.js";

/** @param {Store} store @param {number} image */
export const usePreview = (store, image) =>
  useLoaded(() => store.trying(() => store.source.preview(image)), [image]).value;

/** @param {{ store: Store, image: number, isDecoration?: boolean }} props */
export function Thumbnail({ store, image, isDecoration }) {
  const preview = usePreview(store, image);
  if (!preview) return h("span", { class: "blank" }, !isDecoration && h("span", { class: "unseen" }, "Loading"));
  const text = isDecoration ? { alt: "" } : { alt: preview.file, title: preview.file };
  const match = !isDecoration && preview.match && h("img", { src: preview.match, alt: "", class: "match" });
  return [h("img", { src: preview.tile, draggable: false, ...text }), match];
}

/** @param {{ store: Store, images: Images }} props */
export function Strip({ store, images }) {
  const thumbnails = [...images].map((image) => h(Thumbnail, { store, image, isDecoration: true }));
  return h("span", { class: "strip" }, thumbnails);
}

/**
 * The keys for an image, or for all that are selected.
 * @param {Store} store
 * @param {number} image
 */
export function imageActions(store, image) {
  if (store.basics.assigned) return {};
  const chosen = () => (store.selected.size && !store.dialog ? [...store.selected] : [image]);
  return {
    move: () => store.set({ dialog: { kind: "move", images: chosen() } }),
    confirm: () => store.apply(confirming, chosen()),
    deny: () => store.apply(denying, chosen()),
    reject: () => store.apply(rejecting, chosen()),
    like: () => store.findLike(image),
  };
}

/** @param {Store} store @param {Group | undefined} group */
export function groupActions(store, group) {
  if (!group || store.basics.assigned || group === store.grouping.outliers) return {};
  return {
    name: () => store.set({ dialog: { kind: "name", groups: [group], moving: [] } }),
    merge: () => store.set({ dialog: { kind: "merge", group } }),
    split: () => store.set({ dialog: { kind: "split", group } }),
  };
}

/** @param {Store} store @param {() => number[] | Group} dragged */
function draggable(store, dragged) {
  return {
    draggable: !store.basics.assigned,
    onDragStart(/** @type {DragEvent} */ event) {
      event.dataTransfer?.setData("application/x-imgcluster", "");
      store.dragged = dragged();
    },
    onDragEnd() {
      store.dragged = null;
    },
  };
}

/** @param {Store} store @param {Group} group */
export function dropTarget(store, group) {
  /** @param {DragEvent} event @param {boolean} isOver */
  const light = (event, isOver) =>
    /** @type {HTMLElement} */ (event.currentTarget).toggleAttribute("data-over", isOver);
  return {
    onDragOver: (/** @type {DragEvent} */ event) => store.dragged && light(event, true) && event.preventDefault(),
    onDragLeave: (/** @type {DragEvent} */ event) => light(event, false),
    onDrop(/** @type {DragEvent} */ event) {
      event.preventDefault();
      light(event, false);
      store.drop(group);
    },
  };
}

/**
 * `siblings` are what a range and the viewer go through.
 * @param {{ store: Store, image: number, siblings: () => Images, tabIndex: number }} props
 */
export function ImageTile({ store, image, siblings, tabIndex }) {
  const { grouping, selected, basics } = store;
  const { level } = grouping.said;
  const open = () => store.set({ dialog: { kind: "viewer", image, siblings: siblings() } });
  const select = (/** @type {boolean} */ asRange) => store.select(image, asRange ? siblings() : undefined);
  /** @param {MouseEvent} event */
  const onClick = (event) => {
    const onCorner = /** @type {HTMLElement} */ (event.target).matches(".check");
    const selects = onCorner || event.ctrlKey || event.metaKey || event.shiftKey || selected.size > 0;
    if (selects && !basics.assigned) select(event.shiftKey);
    else open();
  };
  /** @param {KeyboardEvent} event */
  const onKeyDown = (event) => {
    handle(event, { open, select: !basics.assigned && (() => select(event.shiftKey)), ...imageActions(store, image) });
  };
  const marks = [
    "tile",
    basics.assigned ? "pair" : grouping.standingOf(image),
    level.medoids[level.labels[image]] === image && grouping.groupOf(image).members()[0] === image ? "medoid" : "",
  ];
  const dragged = () => (selected.has(image) ? [...selected] : [image]);
  return h(
    "button",
    {
      class: marks.join(" "),
      "aria-pressed": selected.has(image),
      tabIndex,
      onClick,
      onKeyDown,
      ...draggable(store, dragged),
    },
    h(Thumbnail, { store, image }),
    !basics.assigned && h("span", { class: "check" }),
  );
}

/**
 * @param {{ store: Store, group: Group, tabIndex: number, onClick: () => void, isCurrent?: boolean, isChoice?: boolean }} props
 */
export function GroupTile({ store, group, tabIndex, onClick, isCurrent, isChoice }) {
  const marks = ["group", isReal(group.name) ? "named" : "", store.grouping.isMixed(group) ? "mixed" : ""];
  const onKeyDown = (/** @type {KeyboardEvent} */ event) => handle(event, groupActions(store, group));
  const drags = group !== store.grouping.outliers && draggable(store, () => group);
  const edits = !isChoice && { onKeyDown, ...drags, ...dropTarget(store, group) };
  return h(
    "button",
    { class: marks.join(" "), title: group.title, "aria-current": isCurrent, tabIndex, onClick, ...edits },
    h(Strip, { store, images: group.members().subarray(0, 4) }),
    h("span", { class: "caption" }, h("b", null, group.title), h("span", null, count(group.size))),
    h("i", { class: "done", style: { width: `${(100 * group.confirmed) / group.size}%` } }),
  );
}
