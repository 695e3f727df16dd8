// Small pieces that many views use.
/** @import { ComponentChildren } from "preact" */
/** @import { Action } from "../keys.js" */
/** @import { Store } from "../store/store.js" */
import { h } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { keyFor } from "../keys.js";
import { SIDES } from "../store/store.js";

/**
 * @param {ComponentChildren} label @param {() => unknown} onClick
 * @param {{ action?: Action, [attribute: string]: unknown }} [more] With `action`, its key is the tooltip.
 */
export function button(label, onClick, { action, ...attributes } = {}) {
  return h("button", { type: "button", onClick, title: action && keyFor(action), ...attributes }, label);
}

/** @param {ComponentChildren[]} children */
export const note = (...children) => h("p", { class: "note" }, ...children);

/** @param {ComponentChildren[]} children */
export const empty = (...children) => h("div", { class: "empty" }, ...children);

/**
 * @template {string} Value
 * @param {string} label @param {Value} value @param {[Value, string][]} options @param {(value: Value) => void} choose
 */
export function menu(label, value, options, choose) {
  const onChange = (/** @type {Event} */ event) =>
    choose(options[/** @type {HTMLSelectElement} */ (event.target).selectedIndex][0]);
  return h(
    "select",
    { "aria-label": label, value, onChange },
    options.map(([own, text]) => h("option", { value: own }, text)),
  );
}

/** @param {{ store: Store }} props */
export function SizeControl({ store }) {
  return h("input", {
    type: "range",
    class: "size",
    "aria-label": "Size of thumbnails",
    title: "Size of thumbnails",
    max: SIDES.length - 1,
    value: SIDES.indexOf(store.side),
    onInput: (/** @type {Event} */ event) =>
      store.set({ side: SIDES[/** @type {HTMLInputElement} */ (event.target).valueAsNumber] }),
  });
}

/**
 * A modal dialog. It opens before the next key comes, so nothing that is typed reaches the page behind it.
 * @param {{ id: string, title: string, close: () => void, onKeyDown?: (event: KeyboardEvent) => void, children?: ComponentChildren }} props
 */
export function Modal({ id, title, close, onKeyDown, children }) {
  const ref = useRef(/** @type {HTMLDialogElement | null} */ (null));
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    /** @type {HTMLElement | null | undefined} */ (dialog?.querySelector("[data-first]"))?.focus();
    return () => dialog?.close();
  }, []);
  const onCancel = (/** @type {Event} */ event) => {
    event.preventDefault();
    close();
  };
  return h(
    "dialog",
    { ref, id, "aria-labelledby": `${id}-title`, onCancel, onKeyDown },
    h(
      "div",
      { class: "bar" },
      h("h2", { id: `${id}-title` }, title),
      button("✕", close, { class: "close", "aria-label": "Close" }),
    ),
    children,
  );
}
