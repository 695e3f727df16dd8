// The page: its frame, the view that is chosen, and any dialog.
/** @import { Store } from "./store/store.js" */
import { h } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { Merging, Moving } from "./dialogs/choosing.js";
import { Naming } from "./dialogs/naming.js";
import { Splitting } from "./dialogs/splitting.js";
import { Finished, Keys, Outcome, Saved } from "./dialogs/telling.js";
import { Viewer } from "./dialogs/viewer.js";
import { handle, isText } from "./keys.js";
import { imageActions } from "./parts/tiles.js";
import { Copies } from "./views/copies.js";
import { Details } from "./views/details.js";
import { Footer, Header, Notices } from "./views/frame.js";
import { Groups } from "./views/groups.js";
import { ImagesView } from "./views/images.js";
import { Merges } from "./views/merges.js";
import { MisfiledView } from "./views/misfiled.js";
import { Sort } from "./views/sort.js";

const VIEWS = {
  groups: Groups,
  sort: Sort,
  images: ImagesView,
  merges: Merges,
  copies: Copies,
  misfiled: MisfiledView,
  details: Details,
};

/** @param {{ store: Store, onChange: () => void }} props */
export function App({ store, onChange }) {
  const [, setRound] = useState(0);
  useLayoutEffect(() => {
    store.listener = () => setRound((round) => round + 1);
    const onKeyDown = (/** @type {KeyboardEvent} */ event) => anywhere(store, event);
    document.addEventListener("keydown", onKeyDown);
    window.addEventListener("resize", store.listener);
    store.listener();
  }, []);
  useLayoutEffect(onChange, [store.view, store.side]);
  if (store.dialog?.kind === "finished") return h(Finished, { store });
  return [
    h(Header, { store }),
    h("main", { id: store.view }, h(Notices, { store }), h(VIEWS[store.view], { store })),
    h(Footer, { store }),
    dialogOf(store),
  ];
}

/** @param {Store} store */
function dialogOf(store) {
  const { dialog, source } = store;
  switch (dialog?.kind) {
    case "outcome":
      return (
        source.server &&
        source.status.export &&
        h(Outcome, { store, server: source.server, outcome: source.status.export })
      );
    case "viewer":
      return h(Viewer, { store, ...dialog });
    case "name":
      return h(Naming, { store, ...dialog });
    case "move":
      return h(Moving, { store, ...dialog });
    case "merge":
      return h(Merging, { store, ...dialog });
    case "split":
      return h(Splitting, { store, ...dialog });
    case "saved":
      return h(Saved, { store, ...dialog });
    case "keys":
      return h(Keys, { store });
    default:
      return null;
  }
}

/** @param {Store} store @param {KeyboardEvent} event */
function anywhere(store, event) {
  const target = /** @type {HTMLInputElement} */ (event.target);
  const isTyping = target.matches("input[type=text], input[type=search], select");
  if (isTyping && isText(event)) return;
  // In a box with text, undo is the text's.
  const hasText = isTyping && target.matches("input") && target.value !== "";
  const history =
    hasText || (store.dialog && store.dialog.kind !== "viewer")
      ? {}
      : { undo: () => store.turn("undo"), redo: () => store.turn("redo") };
  if (document.querySelector("dialog[open]")) return handle(event, store.view === "sort" ? {} : history);
  const search = () => {
    if (store.view !== "images") store.go("images");
    queueMicrotask(() => document.getElementById("search")?.focus());
  };
  const back = () => {
    if (store.message || store.selected.size) store.set({ message: "", selected: new Set() });
    else if (hasText) store.narrow({ text: "" });
    else if (target.id === "search") target.blur();
    else if (store.view !== "sort") store.back(); // Or else the next name would be taken for keys.
    store.changed();
  };
  return handle(event, {
    ...history,
    ...(store.selected.size ? imageActions(store, [...store.selected][0]) : {}),
    sort: !store.basics.assigned && (() => store.go("sort")),
    groups: () => store.go("groups"),
    search,
    back,
    larger: () => store.resize(1),
    smaller: () => store.resize(-1),
    save: () => store.save(),
    help: () => store.set({ dialog: { kind: "keys" } }),
  });
}
