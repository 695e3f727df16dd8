// The dialogs that only tell something.
/** @import { Store } from "../store/store.js" */
/** @import { Exporting, Server } from "../types.js" */
import { h } from "preact";
import { useState } from "preact/hooks";
import { KEYS } from "../keys.js";
import { button, Modal, note } from "../parts/controls.js";
import { count, counted } from "../store/words.js";

/** @param {{ store: Store }} props */
export function Keys({ store }) {
  const rows = Object.entries(KEYS).flatMap(([where, own]) => [
    h("tr", null, h("th", { colSpan: 2, scope: "colgroup" }, where)),
    ...own.map(([, keys, does]) =>
      h(
        "tr",
        null,
        h(
          "td",
          null,
          keys.map((key) => h("kbd", null, key)),
        ),
        h("td", null, does),
      ),
    ),
  ]);
  return h(
    Modal,
    { id: "keys", title: "Keys", close: () => store.set({ dialog: null }) },
    note("While a name is asked for, letters are always text. With Shift, selecting, marking and moving take a range."),
    h(
      "div",
      { class: "prose", tabIndex: 0, role: "group", "aria-label": "Keys" },
      h("table", null, h("tbody", null, rows)),
    ),
  );
}

/** @param {{ store: Store, command: string }} props */
export function Saved({ store, command }) {
  const [label, setLabel] = useState("Copy");
  const copy = async () => {
    getSelection()?.selectAllChildren(document.getElementById("command") ?? document.body);
    const isCopied = await navigator.clipboard?.writeText(command).then(
      () => true,
      () => false,
    );
    setLabel(isCopied || document.execCommand("copy") ? "Copied" : "Press Ctrl+c");
  };
  return h(
    Modal,
    { id: "saved", title: "known.csv is in your downloads", close: () => store.set({ dialog: null }) },
    h("p", null, "Move it into the folder that holds this report, in place of any earlier one. Then run:"),
    h("pre", { id: "command" }, command),
    h("div", { class: "asking" }, button(label, copy, { id: "copy" })),
    note("Every later run into that folder uses it. Other images follow the names, new ones too."),
  );
}

/**
 * An export makes a new result, which the page then shows.
 * @param {{ store: Store, server: Server, outcome: Exporting }} props
 */
export function Outcome({ store, server, outcome: { number, done, error } }) {
  const close = () => {
    server.exportSeen = number;
    store.set({ dialog: null });
    if (store.source.status.stale) store.trying(() => server.reload());
  };
  const { guessed } = store.grouping.totals;
  const lines = done
    ? [
        `${counted(done.exported, "image")} placed, ${count(done.present)} already there, ${count(done.removed)} removed.`,
        guessed ? `Guessed, and not checked by you: ${store.images(guessed)}.` : "",
        ...done.notes,
        ...done.left.map(([file, why]) => `${file}: ${why}`),
      ]
    : [error?.message];
  return h(
    Modal,
    { id: "outcome", title: done ? `Exported to ${store.basics.live?.export}` : "The export failed", close },
    h(
      "div",
      { class: "prose", tabIndex: 0, role: "group", "aria-label": "Outcome" },
      lines.map((line) => h("p", null, line)),
    ),
  );
}

/** @param {{ store: Store }} props */
export function Finished({ store }) {
  const exported = store.basics.live?.export;
  const reminder = exported && note(`Finish exports nothing: ${exported} is as your last export left it.`);
  const words =
    "Your names are in known.csv. The terminal now writes the table and the report. You can close this tab.";
  return h(
    "main",
    { id: "finished" },
    h("div", { class: "empty" }, h("h1", null, "Finished"), h("p", null, words), reminder),
  );
}
