// Some images to be judged. They always fit, so that none is accepted out of sight.
/** @import { Store } from "../store/store.js" */
import { h } from "preact";
import { useRef, useState } from "preact/hooks";
import { handle } from "../keys.js";
import { givenName } from "../store/said.js";
import { isReal } from "../store/words.js";
import { GAP, stepped } from "./grid.js";
import { useSize } from "./hooks.js";
import { Thumbnail } from "./tiles.js";

const LARGEST = 300;

/**
 * The number of columns that makes the tiles largest, and their side.
 * @param {number} n
 * @param {number} width
 * @param {number} height
 */
function fitted(n, width, height) {
  let best = { across: 1, side: 0 };
  for (let across = 1; across <= n; across++) {
    const side = Math.min((width - GAP) / across - GAP, (height - GAP) / Math.ceil(n / across) - GAP, LARGEST);
    if (side > best.side || (side === best.side && n % across === 0)) best = { across, side };
  }
  return { ...best, side: Math.floor(best.side) };
}

/**
 * @param {object} props
 * @param {Store} props.store
 * @param {number[]} props.images
 * @param {(image: number) => "right" | "wrong" | "open"} props.verdictOf
 * @param {(image: number, asRange: boolean) => void} props.mark
 * @param {(image: number) => void} [props.enlarge]
 */
export function Sheet({ store, images, verdictOf, mark, enlarge }) {
  const ref = useRef(/** @type {HTMLDivElement | null} */ (null));
  const { width, height } = useSize(ref);
  const { across, side } = fitted(images.length, width, height);
  const [cursor, setCursor] = useState(0);

  /** @param {number} image @param {number} at */
  const tile = (image, at) => {
    const [verdict, given] = [verdictOf(image), givenName(store.grouping.said, image)];
    /** @param {KeyboardEvent} event */
    const onKeyDown = (event) => {
      const to = stepped({ section: 0, at }, event.key, [images.length], across).at;
      handle(event, {
        mark: () => mark(image, event.shiftKey),
        enlarge: enlarge && (() => enlarge(image)),
        step: () => /** @type {HTMLElement | undefined} */ (ref.current?.children[to])?.focus(),
      });
    };
    /** @param {MouseEvent} event */
    const onClick = (event) => {
      if (/** @type {HTMLElement} */ (event.target).matches(".lens")) enlarge?.(image);
      else mark(image, event.shiftKey);
      if (event.detail === 2) enlarge?.(image); // The second click has taken the first one back.
    };
    const attributes = {
      class: `tile ${verdict}`,
      "aria-pressed": verdict === "wrong",
      tabIndex: at === Math.min(cursor, images.length - 1) ? 0 : -1,
      onFocus: () => setCursor(at),
      onMouseDown: (/** @type {MouseEvent} */ event) => event.preventDefault(), // The name keeps the focus.
    };
    return h(
      "button",
      { type: "button", ...attributes, onClick, onKeyDown },
      h(Thumbnail, { store, image }),
      enlarge && h("span", { class: "lens", title: "Show it large" }),
      verdict === "wrong" && isReal(given) && h("span", { class: "label" }, given),
    );
  };
  const style = { gridTemplateColumns: `repeat(${across}, ${side}px)`, gridAutoRows: `${side}px` };
  const label = "Images. Press one to say that it does not belong.";
  return h("div", { ref, class: "sheet", style, role: "group", "aria-label": label }, images.map(tile));
}
