// The one path: name the groups, check pages of guesses, and answer what is left.
/** @import { Store } from "../store/store.js" */
import { h } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { handle } from "../keys.js";
import { button, empty, note, SizeControl } from "../parts/controls.js";
import { GAP } from "../parts/grid.js";
import { useSize } from "../parts/hooks.js";
import { NameBox } from "../parts/name-box.js";
import { Photo } from "../parts/photo.js";
import { Sheet } from "../parts/sheet.js";
import { count, counted } from "../store/words.js";

const [LEAST_PAGE, MOST_PAGE] = [4, 120];

/** @param {{ store: Store }} props */
export function Sort({ store }) {
  const { sorting } = store;
  const { step, busy } = sorting;
  const ref = useRef(/** @type {HTMLDivElement | null} */ (null));
  const { width, height } = useSize(ref);
  useLayoutEffect(() => {
    if (!width) return;
    const side = store.side * (width > 600 ? 1.4 : 1) + GAP;
    const fits = Math.floor((width - GAP) / side) * Math.floor((height - GAP) / side);
    sorting.size = Math.min(Math.max(fits, LEAST_PAGE), MOST_PAGE);
  });
  useLayoutEffect(() => void (width && sorting.resume()), [width > 0]);

  const [title, hint] = wordsFor(store);
  const isOver = step?.kind === "done" || (!step && !busy && width > 0);
  return [
    h(
      "div",
      { class: "tools question" },
      h("h2", { id: "question", "aria-live": "polite" }, title),
      h("span", { class: "soft" }, hint),
      h(SizeControl, { store }),
    ),
    h(
      "div",
      { ref, id: "step", "data-kind": step?.kind, "aria-busy": busy, "data-fresh": sorting.isFresh },
      h(Shown, { store }),
    ),
    !isOver && h(Answers, { store }),
  ];
}

/** @param {Store} store */
function wordsFor({ sorting: { step }, basics }) {
  if (step?.kind === "name") {
    return [basics.faces ? "Who is this?" : "What are these?", "A group’s most typical. Click any that do not belong."];
  }
  if (step?.kind === "check") {
    return [`Are these all ${step.names[0]}?`, "A click says “not this”, and accepts all before it."];
  }
  if (step?.kind === "ask") return [basics.faces ? "Who is this?" : "What is this?", "Choose a name, or type one."];
  return [step ? "Nothing is left to ask" : "Sort", ""];
}

/** @param {{ store: Store }} props */
function Shown({ store }) {
  const { sorting } = store;
  const { step } = sorting;
  if (!step) return empty(sorting.busy ? "Learning from your names…" : button("Try again", () => sorting.next()));
  if (step.kind === "done") return h(Done, { store });
  /** @param {number} image */
  const enlarge = (image) => store.set({ dialog: { kind: "viewer", image, siblings: step.images } });
  if (step.kind === "ask") return h(Photo, { store, image: step.images[0], onClick: () => enlarge(step.images[0]) });
  return h(Sheet, {
    store,
    images: step.images,
    verdictOf: (image) => sorting.verdictOf(image),
    mark: (image, asRange) => sorting.mark(image, asRange),
    enlarge,
  });
}

/** @param {{ store: Store }} props */
function Answers({ store }) {
  const { sorting } = store;
  const { busy, open, corrected } = sorting;
  const step = sorting.step;
  const isCheck = step?.kind === "check";
  const isAsk = step?.kind === "ask";
  /** @param {string} name */
  const labelOf = (name) => {
    if (isCheck && (!name || name === step.names[0])) return open.length ? `Accept ${count(open.length)}` : "Next";
    const whom = corrected !== undefined ? "the last ✕" : isAsk ? "it" : `these ${count(open.length)}`;
    return name && !store.grouping.said.names.includes(name) ? `New group for ${whom}` : `Name ${whom}`;
  };
  const other = corrected === undefined ? "Or another name for all" : "The right name of the last ✕";
  const skip = [isCheck && open.length < step.images.length ? "Skip the rest" : "Skip", h("kbd", null, "PgDn")];
  return h(
    NameBox,
    {
      store,
      question: busy ? null : step,
      offered: step && !isCheck ? step.names : [],
      answer: (name) => sorting.answer(name),
      labelOf,
      placeholder: isCheck ? other : "Type a name",
      takesFocus: matchMedia("(hover: hover)").matches,
      onKeyDown: (event, isUntouched) => {
        handle(event, {
          skip: () => sorting.skip(),
          discard: isAsk && isUntouched && (() => sorting.reject()),
          enlarge: isAsk && (() => store.set({ dialog: { kind: "viewer", image: step.images[0], siblings: [] } })),
        });
      },
    },
    button(skip, () => sorting.skip()),
    isAsk && button(["Reject", h("kbd", null, "Del")], () => sorting.reject()),
  );
}

/** @param {{ store: Store }} props */
function Done({ store }) {
  const { basics, grouping, source, sorting } = store;
  const { server } = source;
  useLayoutEffect(() => /** @type {HTMLElement | null} */ (document.querySelector("#step button"))?.focus(), []);
  const left = basics.n - grouping.totals.confirmed;
  const last = !server
    ? button("Save known.csv", () => store.save(), { class: "primary" })
    : basics.live?.export
      ? button(`Export to ${basics.live.export}`, () => store.export(), {
          class: "primary",
          disabled: source.status.export?.running,
        })
      : button("Finish", () => store.finish(), { class: "primary" });
  return empty(
    h(
      "p",
      null,
      `${store.images(grouping.totals.confirmed)} confirmed, in ${counted(grouping.named.length, "group")}.`,
    ),
    left > 0 && button(`Go back to the ${count(left)} that you skipped`, () => sorting.again()),
    server && button("Look for misfiled images", () => store.go("misfiled")),
    server && basics.nCopies > 0 && button("Choose among copies", () => store.go("copies")),
    last,
    server &&
      !basics.live?.export &&
      note("Then, for sorted folders, run: ", h("code", null, "imgcluster export OUT sorted/")),
  );
}
