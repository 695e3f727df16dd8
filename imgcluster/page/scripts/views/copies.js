// The files that show one picture, side by side, and which of them to keep.
/** @import { Store } from "../store/store.js" */
/** @import { CopyKind } from "../types.js" */
import { h } from "preact";
import { useState } from "preact/hooks";
import { handle } from "../keys.js";
import { button, empty } from "../parts/controls.js";
import { factLines, Photo, useFacts } from "../parts/photo.js";
import { usePreview } from "../parts/tiles.js";
import { count } from "../store/words.js";

const AT_ONCE = 12;
const KINDS = {
  best: "Best copy: it holds all that its copies have",
  identical: "Identical file",
  near: "Lesser copy",
  version: "Version: it has something of its own",
};

/** @param {{ store: Store }} props */
export function Copies({ store }) {
  const sets = store.need("copies");
  const [{ at, shown }, setPlace] = useState({ at: 0, shown: AT_ONCE });
  if (!sets?.length) return empty(sets ? "No picture is here twice." : "Loading…");
  const [images, { kept }] = [sets[at].map(([image]) => image), store.grouping.said];
  /** @param {number} to */
  const go = (to) => sets[to] && setPlace({ at: to, shown: AT_ONCE });
  /** @param {KeyboardEvent} event */
  const onKeyDown = (event) => {
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: sets.length - 1 }[event.key];
    handle(event, { step: to !== undefined && (() => go(to)), keep: store.source.server && (() => keep([images[0]])) });
  };
  /** @param {number[]} keeping */
  const keep = (keeping) => {
    if (!keeping.length) return store.set({ message: "Keep at least one." });
    const what = `Chose to keep ${count(keeping.length)} of ${count(images.length)} files`;
    return store.edit({ what, kept: images.map((image) => [image, keeping.includes(image)]) });
  };
  const forget = () => store.edit({ what: "Took a choice of copies back", kept: images.map((image) => [image, null]) });
  const isChosen = images.some((image) => kept.has(image));
  const outcome = isChosen
    ? "Export leaves out those that you do not keep."
    : "No choice yet. No original is ever deleted.";
  return h(
    "div",
    { class: "stack", onKeyDown },
    h(
      "div",
      { class: "tools" },
      button("←", () => go(at - 1), { "aria-label": "Previous picture" }),
      button("→", () => go(at + 1), { "aria-label": "Next picture", ref: focusIfFree }),
      h("h2", { "aria-live": "polite" }, `Picture ${count(at + 1)} of ${count(sets.length)}`),
      h("span", { class: "soft" }, store.source.server ? outcome : "To choose among them, run imgcluster review."),
      isChosen && button("Forget my choice", forget),
    ),
    h(
      "div",
      { class: "copies", tabIndex: 0, role: "group", "aria-label": "Files" },
      sets[at].slice(0, shown).map(([image, kind]) => h(Copy, { store, image, kind, images, keep })),
      shown < images.length &&
        button(`Show more of the ${count(images.length)}`, () => setPlace({ at, shown: shown + AT_ONCE })),
    ),
  );
}

/** @param {HTMLElement | null} node */
function focusIfFree(node) {
  queueMicrotask(() => document.activeElement === document.body && node?.focus());
}

/**
 * @param {{ store: Store, image: number, kind: CopyKind, images: number[], keep: (images: number[]) => void }} props
 */
function Copy({ store, image, kind, images, keep }) {
  const [facts, { kept }] = [useFacts(store, image, true), store.grouping.said];
  const keeping = images.filter((each) => kept.get(each) !== false);
  const isKept = keeping.includes(image);
  const toggle = () => keep(isKept ? keeping.filter((each) => each !== image) : [...keeping, image]);
  const only = store.source.server && (() => keep([image]));
  const group = store.basics.faces ? [] : [`In ${store.grouping.groupOf(image).title}`];
  const metadata = facts?.metadata ? `Metadata: ${facts.metadata.join(", ") || "none"}` : "";
  return h(
    "article",
    {
      class: isKept ? "card copy" : "card copy left",
      onKeyDown: (/** @type {KeyboardEvent} */ event) => handle(event, { keep: only }),
    },
    h(Photo, { store, image, onClick: () => store.set({ dialog: { kind: "viewer", image, siblings: images } }) }),
    h("h3", null, usePreview(store, image)?.file ?? "Loading"),
    h("p", { class: kind }, KINDS[kind]),
    h("p", { class: "soft" }, [...group, ...factLines(facts)].join(" · ")),
    h("p", null, metadata),
    Boolean(facts?.sidecars?.length) && h("p", null, `Sidecars: ${facts?.sidecars?.join(", ")}`),
    only &&
      h(
        "div",
        { class: "asking" },
        h("label", null, h("input", { type: "checkbox", checked: isKept, onChange: toggle }), " Keep"),
        button("Keep only this", only, { action: "keep" }),
      ),
  );
}
