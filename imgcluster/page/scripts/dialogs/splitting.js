// The parts of a group, before anything is split.
/** @import { Store } from "../store/store.js" */
/** @import { Group } from "../types.js" */
import { h } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { button, empty, Modal, note } from "../parts/controls.js";
import { useLoaded } from "../parts/hooks.js";
import { Strip } from "../parts/tiles.js";
import { splitting } from "../store/edits.js";
import { spread } from "../store/sections.js";
import { count, counted } from "../store/words.js";

const SHOWN = 8;

/** @param {{ store: Store, group: Group }} props */
export function Splitting({ store, group }) {
  const { value: parts, error } = useLoaded(() => store.source.divide([...group.members()]), [group]);
  const [leaving, setLeaving] = useState([1]);
  const primary = useRef(/** @type {HTMLElement | null} */ (null));
  useLayoutEffect(() => primary.current?.focus(), [parts]);
  const frame = { id: "splitting", title: `Split ${group.title}`, close: () => store.set({ dialog: null }) };
  if (!parts || parts.length < 2) {
    return h(
      Modal,
      frame,
      empty(error ?? (parts ? "Nothing divides it. Select images and move them." : "Looking for its parts…")),
    );
  }
  const chosen = parts.filter((_, at) => leaving.includes(at));
  const nConfirmed = chosen.flat().filter((image) => store.grouping.standingOf(image) === "confirmed").length;
  /** @param {number[]} part @param {number} at */
  const row = (part, at) => {
    const onChange = () =>
      setLeaving(leaving.includes(at) ? leaving.filter((other) => other !== at) : [...leaving, at]);
    return h(
      "label",
      { class: "part" },
      h("input", { type: "checkbox", checked: leaving.includes(at), onChange }),
      h("span", null, store.images(part.length)),
      h(Strip, { store, images: spread(part, SHOWN) }),
    );
  };
  const split = () => store.edit(splitting(store.grouping, group, chosen));
  return h(
    Modal,
    frame,
    note("Each part that you tick becomes a group of its own. The others stay together."),
    h("div", { class: "parts" }, parts.map(row)),
    h(
      "div",
      { class: "asking" },
      button(`Split off ${counted(chosen.length, "group")}`, split, {
        class: "primary",
        disabled: !chosen.length,
        ref: primary,
      }),
      nConfirmed > 0 && h("span", { class: "fault" }, `${count(nConfirmed)} that you confirmed will lose their name.`),
    ),
  );
}
