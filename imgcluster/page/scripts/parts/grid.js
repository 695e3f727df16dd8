// A grid that draws only what is in sight. It is one stop for Tab, and the arrows move within it.
/** @import { ComponentChildren } from "preact" */
import { h } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { handle } from "../keys.js";
import { useSize } from "./hooks.js";

/** @typedef {{ section: number, at: number }} Place */

export const GAP = 6;
const MARGIN = 200;
/** No browser lays out a much taller element. Past it, a pixel of scrolling stands for several. */
const TALLEST = 8e6;

/**
 * @param {object} props
 * @param {string} props.label
 * @param {number[]} props.sizes The number of cells in each section.
 * @param {number} props.side The least width of a cell.
 * @param {(width: number) => number} [props.heightOf] A cell's height. By default it is square.
 * @param {(place: Place, tabIndex: number) => ComponentChildren} props.cell
 * @param {(section: number) => ComponentChildren} [props.heading]
 * @param {(width: number) => number} [props.headingHeightOf] From the grid's width.
 * @param {(from: Place, to: Place) => void} [props.onRange] For an arrow with Shift.
 * @param {(event: KeyboardEvent, place: Place) => void} [props.onKeyDown]
 * @param {unknown} [props.contents] When it changes, the cursor goes where `track` says.
 * @param {(place: Place) => (contents: any) => Place} [props.track] Finds what is at a place now among later contents.
 * @param {boolean} [props.takesFocus] Whenever nothing else has it.
 */
export function Grid({
  label,
  sizes,
  side,
  heightOf,
  cell,
  heading,
  headingHeightOf,
  onRange,
  onKeyDown,
  contents,
  track,
  takesFocus,
}) {
  const ref = useRef(/** @type {HTMLDivElement | null} */ (null));
  const { width, height } = useSize(ref);
  const [scrolled, setScrolled] = useState(0);
  const [wanted, setCursor] = useState({ section: 0, at: 0 });
  const hasMoved = useRef(false);
  const tracked = useRef({ contents, wanted, find: (/** @type {unknown} */ _) => wanted });
  if (tracked.current.contents !== contents && tracked.current.wanted === wanted && sizes.length) {
    Object.assign(wanted, tracked.current.find(contents));
    hasMoved.current ||= Boolean(ref.current?.querySelector(".cursor")?.contains(document.activeElement));
  }

  const across = Math.max(1, Math.floor((width - GAP) / (side + GAP)));
  const cellWidth = (width - GAP) / across - GAP;
  const rowHeight = (heightOf?.(cellWidth) ?? cellWidth) + GAP;
  const headingHeight = headingHeightOf?.(width) ?? GAP;
  const tops = [0];
  for (const size of sizes) tops.push(tops[tops.length - 1] + headingHeight + Math.ceil(size / across) * rowHeight);
  const total = tops[sizes.length];
  const speed = total > TALLEST ? (total - height) / (TALLEST - height) : 1;
  const top = scrolled * speed;
  const section = Math.min(wanted.section, sizes.length - 1);
  const cursor = { section, at: Math.min(wanted.at, sizes[section] - 1) };
  if (track && sizes.length) tracked.current = { contents, wanted, find: track(cursor) };

  /** @param {Place} place */
  const topOf = (place) => tops[place.section] + headingHeight + Math.floor(place.at / across) * rowHeight;
  /** @param {number} y @param {number} x @param {number} w @param {number} tall */
  const box = (y, x, w, tall) => ({
    top: `${y - top + scrolled}px`,
    left: `${x}px`,
    width: `${w}px`,
    height: `${tall}px`,
  });
  /** @param {Place} place */
  const drawn = (place) => {
    const isCursor = place.section === cursor.section && place.at === cursor.at;
    const style = box(topOf(place), GAP + (place.at % across) * (cellWidth + GAP), cellWidth, rowHeight - GAP);
    const attributes = { key: `${place.section} ${place.at}`, class: isCursor ? "cell cursor" : "cell", style };
    return h("div", { ...attributes, onFocusIn: () => isCursor || setCursor(place) }, cell(place, isCursor ? 0 : -1));
  };

  // The cursor's cell is drawn even out of sight, so that it keeps the focus.
  const children = [];
  for (let at = 0; width && at < sizes.length; at++) {
    const rowAt = (/** @type {number} */ y) => (y - tops[at] - headingHeight) / rowHeight;
    const first = Math.max(0, Math.floor(rowAt(top - MARGIN))) * across;
    const end = Math.min(sizes[at], Math.ceil(rowAt(top + height + MARGIN)) * across);
    if (heading && tops[at + 1] > top - MARGIN && tops[at] < top + height + MARGIN) {
      const y = Math.max(tops[at], Math.min(top, tops[at + 1] - headingHeight));
      children.push(
        h("div", { key: at, class: "heading", style: box(y, 0, width, headingHeight - GAP / 2) }, heading(at)),
      );
    }
    if (at === cursor.section && cursor.at < first) children.push(drawn(cursor));
    for (let each = first; each < end; each++) children.push(drawn({ section: at, at: each }));
    if (at === cursor.section && cursor.at >= Math.max(first, end)) children.push(drawn(cursor));
  }

  useLayoutEffect(() => {
    if (hasMoved.current || (takesFocus && document.activeElement === document.body)) {
      /** @type {HTMLElement | null | undefined} */ (ref.current?.querySelector(".cursor button"))?.focus({
        preventScroll: true,
      });
    }
    hasMoved.current = false;
  });

  /** @param {KeyboardEvent} event */
  const step = (event) => {
    const to = stepped(cursor, event.key, sizes, across);
    const y = Math.max(Math.min(top, topOf(to) - headingHeight), topOf(to) + rowHeight - height);
    ref.current?.scrollTo(0, y / speed);
    hasMoved.current = true;
    setCursor(to);
    setScrolled(ref.current?.scrollTop ?? 0);
    if (event.shiftKey) onRange?.(cursor, to);
  };
  /** @param {KeyboardEvent} event */
  const onKey = (event) => {
    if (!(/** @type {HTMLElement} */ (event.target).closest(".cell"))) return;
    handle(event, { step: () => step(event) });
    onKeyDown?.(event, cursor);
  };
  const onScroll = () => setScrolled(ref.current?.scrollTop ?? 0);
  return h(
    "div",
    { ref, class: "grid", role: "group", "aria-label": label, onScroll, onKeyDown: onKey },
    h("div", { class: "canvas", style: { height: `${Math.min(total, TALLEST)}px` } }, children),
  );
}

/** @param {Place} from @param {string} key @param {number[]} sizes @param {number} across @returns {Place} */
export function stepped({ section, at }, key, sizes, across) {
  const last = sizes.length - 1;
  if (key === "Home") return { section: 0, at: 0 };
  if (key === "End") return { section: last, at: sizes[last] - 1 };
  const to = at + ({ ArrowLeft: -1, ArrowRight: 1, ArrowUp: -across, ArrowDown: across }[key] ?? 0);
  if (to < 0) return section ? { section: section - 1, at: sizes[section - 1] - 1 } : { section, at };
  if (to < sizes[section]) return { section, at: to };
  const isInLastRow = Math.floor(at / across) === Math.floor((sizes[section] - 1) / across);
  if (!isInLastRow) return { section, at: sizes[section] - 1 };
  return section < last ? { section: section + 1, at: 0 } : { section, at };
}
