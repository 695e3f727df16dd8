// What stands above and below every view.
/** @import { Store } from "../store/store.js" */
/** @import { ViewName } from "../types.js" */
import { h } from "preact";
import { button } from "../parts/controls.js";
import { imageActions } from "../parts/tiles.js";
import { clearing } from "../store/edits.js";
import { count, counted } from "../store/words.js";

/**
 * The views that this page has, with their titles.
 * @param {Store} store
 */
export function viewsOf({ basics, source }) {
  /** @type {[ViewName, string, unknown][]} */
  const views = [
    ["groups", "Groups", true],
    ["sort", "Sort", !basics.assigned],
    ["images", "Images", true],
    ["merges", "Merges", !basics.assigned],
    ["copies", "Copies", basics.nCopies],
    ["misfiled", "Misfiled", source.server],
    ["details", "Details", true],
  ];
  return views.filter(([, , isOffered]) => isOffered);
}

/** @param {{ store: Store }} props */
export function Header({ store }) {
  const { basics, grouping, source } = store;
  const { server, status } = source;
  const { confirmed, guessed, unnamed } = grouping.totals;
  /** @type {Partial<Record<ViewName, string>>} */
  const more = {
    copies: ` ${count(basics.nCopies)}`,
    details: basics.nSkipped ? ` · ${count(basics.nSkipped)} skipped` : "",
  };
  const tabs = viewsOf(store).map(([view, title]) => {
    const go = () => {
      /** @type {HTMLElement | null} */ (document.activeElement)?.blur(); // The view takes the focus.
      store.go(view);
    };
    return button([title, h("span", { class: "wide" }, more[view])], go, {
      "aria-current": view === store.view ? "page" : undefined,
    });
  });
  const isExporting = status.export?.running;
  const exporting = { id: "export", title: `Update ${basics.live?.export}`, disabled: isExporting };
  return h(
    "header",
    null,
    h("h1", null, basics.folder || "Images"),
    h("nav", { "aria-label": "Views" }, tabs),
    h(
      "div",
      { class: "actions" },
      button("Keys", () => store.set({ dialog: { kind: "keys" } }), { class: "wide", action: "help" }),
      server && basics.live?.export && button(isExporting ? "Exporting…" : "Export", () => store.export(), exporting),
      server && button("Finish", () => store.finish(), { id: "finish", disabled: isExporting }),
    ),
    !basics.assigned &&
      h(
        "div",
        { class: "progress" },
        Object.entries({ confirmed, guessed, unnamed }).map(([name, n]) =>
          h("i", { class: name, style: { flexGrow: n } }),
        ),
      ),
  );
}

/** @param {{ store: Store }} props */
export function Notices({ store }) {
  const { basics, grouping, source } = store;
  const { server, status } = source;
  const isSorted = !basics.assigned && grouping.totals.confirmed === basics.n;
  const notes = store.view === "groups" ? [isSorted ? "" : basics.warning, ...basics.notes].filter(Boolean) : [];
  const isOwnExport = status.export && status.export.number > (server?.exportSeen ?? 0);
  const first = notes.length > 1 ? `${counted(notes.length, "warning")}. ${notes[0]}` : notes[0];
  return [
    notes.length > 0 &&
      h(
        "details",
        { id: "warnings", class: "warning" },
        h("summary", null, first),
        h(
          "div",
          { tabIndex: 0 },
          notes.slice(1).map((text) => h("p", null, text)),
        ),
      ),
    isOwnExport &&
      !status.export?.running &&
      h(
        "p",
        { id: "exported", class: "warning", role: "status" },
        status.export?.done ? "The export has ended. " : "The export has failed. ",
        button("Show its report", () => store.set({ dialog: { kind: "outcome" } })),
      ),
    status.notice && h("p", { id: "notice", class: "warning", role: "status" }, status.notice),
    server &&
      status.stale &&
      !isOwnExport &&
      h(
        "p",
        { id: "stale", class: "warning", role: "status" },
        "There is a newer result. Your edits still count. ",
        button("Show it", () => store.trying(() => server.reload())),
      ),
  ];
}

/** @param {{ store: Store }} props */
export function Footer({ store }) {
  const { source, message, selected, grouping, basics } = store;
  const { status } = source;
  const { confirmed, guessed, unnamed } = grouping.totals;
  const totals = `Confirmed ${count(confirmed)} · Guessed ${count(guessed)} · Unnamed ${count(unnamed)}`;
  const dismiss = button("✕", () => store.set({ message: "" }), { "aria-label": "Close" });
  return h(
    "footer",
    null,
    h(
      "div",
      { class: "floating" },
      message && h("div", { id: "message" }, h("span", { role: "alert" }, message), dismiss),
      selected.size > 0 && h(Selection, { store }),
    ),
    !basics.assigned && [
      h("span", { id: "totals", class: status.text ? "soft wide" : "soft" }, totals),
      h(
        "span",
        { id: "last-edit", class: status.failed ? "fault" : "soft", role: "status", "data-settled": status.settled },
        status.text,
      ),
      button("Undo", () => store.turn("undo"), { id: "undo", title: status.undo, disabled: !status.undo }),
      button("Redo", () => store.turn("redo"), { id: "redo", title: status.redo, disabled: !status.redo }),
      source.save && status.text && button("Save known.csv", () => store.save(), { id: "save", class: "primary" }),
    ],
  );
}

/** @param {{ store: Store }} props */
function Selection({ store }) {
  const [first] = store.selected;
  const { move, confirm, deny, reject } = imageActions(store, first);
  return h(
    "div",
    { id: "selection" },
    h("b", null, store.images(store.selected.size)),
    move && button("Move to…", move, { action: "move" }),
    confirm && button("Confirm", confirm, { action: "confirm" }),
    deny && button("Not this", deny, { action: "deny" }),
    reject && button("Reject", reject, { action: "reject" }),
    button("Clear names", () => store.apply(clearing, [...store.selected])),
    button("Deselect", () => store.set({ selected: new Set() }), { action: "back" }),
  );
}
