// The path from unnamed groups to confirmed names, one step on the screen at a time.
/** @import { Edit, Step } from "../types.js" */
/** @import { Store } from "./store.js" */
import { naming, rejecting } from "./edits.js";
import { givenName, isDenied } from "./said.js";
import { range } from "./sections.js";
import { counted, isReal } from "./words.js";

/** So that a key which was hit twice answers nothing: the least time to the next step, and to accept a page. */
const [PAUSE_MS, GLANCE_MS] = [250, 500];

export class Sorting {
  /** @type {Step | null} */
  step = null;
  /** While the next step is on its way, no answer counts, since nobody has seen its question. */
  busy = false;
  /** Whether a page has only just come. */
  isFresh = false;
  /** How many images fit on the screen. */
  size = 24;
  /** @type {number[]} Those that were shown among others and left open. */
  passed = [];
  /** @type {number[]} Those that were shown alone and left open. */
  skipped = [];
  /** @type {Set<number>} "Not this", while the group has no name to deny. */
  marks = new Set();
  /** @type {number | undefined} The image that was marked last. */
  anchor;
  /** @type {number[]} Those that the last click has accepted. */
  #accepted = [];
  #nEdits = 0;
  #asked = 0;
  #revision = -1;

  /** @param {Store} store @param {(ms: number) => Promise<void>} pause */
  constructor(store, pause) {
    this.store = store;
    this.pause = pause;
  }

  /** The step stays as it was left, unless something was edited elsewhere. */
  resume() {
    if (!this.step || this.#revision !== this.store.revision) this.next();
    else this.dropIfOutdated();
  }

  /** Elsewhere, its images may have been named. Or a name has changed, and to give it would bring it back. */
  dropIfOutdated() {
    if (this.busy || !this.step || this.step.kind === "done") return;
    const { grouping } = this.store;
    const isSettled = this.step.images.every((image) => grouping.standingOf(image) === "confirmed");
    const lostName = this.step.names.some((name) => !grouping.said.names.includes(name));
    if (lostName || (isSettled && !this.#nEdits)) this.next();
  }

  async next() {
    const [{ source }, asked] = [this.store, ++this.#asked];
    const pausing = this.step && this.pause(PAUSE_MS);
    this.busy = true;
    this.#revision = this.store.revision;
    this.store.changed();
    const step = await this.store.trying(async () => {
      const found = await source.next({ size: this.size, passed: this.passed, skipped: this.skipped });
      await Promise.all([pausing, ...found.images.map((image) => source.preview(image))]);
      return found;
    });
    if (asked !== this.#asked) return;
    Object.assign(this, { step: step ?? null, busy: false, marks: new Set(), anchor: undefined });
    this.#nEdits = 0;
    this.isFresh = step?.kind === "check";
    this.store.changed();
    await this.pause(GLANCE_MS);
    if (asked === this.#asked) this.isFresh = false;
    this.store.changed();
  }

  /** @param {number} image @returns {"right" | "wrong" | "open"} */
  verdictOf(image) {
    const { said } = this.store.grouping;
    if (this.step?.kind !== "check") return this.marks.has(image) ? "wrong" : "open";
    if (isDenied(said, image, this.step.names[0])) return "wrong";
    return givenName(said, image) === this.step.names[0] ? "right" : "open";
  }

  /** The images of this step that have no answer yet. */
  get open() {
    const { grouping } = this.store;
    const isOpen = (/** @type {number} */ image) => this.verdictOf(image) === "open";
    return (this.step?.images ?? []).filter((image) => isOpen(image) && grouping.standingOf(image) !== "confirmed");
  }

  /** The image that a typed name is for, if it is not for all. */
  get corrected() {
    if (this.step?.kind !== "check") return undefined;
    const wrong = this.step.images.filter((image) => this.verdictOf(image) === "wrong");
    return wrong.find((image) => image === this.anchor) ?? wrong.at(-1);
  }

  /**
   * "Not this", or taking that back. On a page of guesses, it accepts those before it.
   * @param {number} image
   * @param {boolean} asRange
   */
  mark(image, asRange) {
    if (this.busy || !this.step) return;
    const { images, kind, names } = this.step;
    const marked = asRange ? range(images, this.anchor, image) : [image];
    const holds = asRange || this.verdictOf(image) !== "wrong";
    const accepted = image === this.anchor ? this.#accepted : [];
    this.anchor = image;
    this.#accepted = [];
    if (kind === "name") {
      for (const each of marked) holds ? this.marks.add(each) : this.marks.delete(each);
      this.store.changed();
    } else if (holds) {
      const before = this.open.filter((each) => images.indexOf(each) < images.indexOf(marked[0]));
      this.#accepted = before;
      const what = `Not ${names[0]}: ${counted(marked.length, "image")}`;
      const also = before.length ? `, and confirmed ${before.length} before` : "";
      this.#edit({ what: what + also, names: [[names[0], before]], denials: [[names[0], marked, true]] });
    } else {
      const what = `Took back “not ${names[0]}”`;
      this.#edit({ what, names: [["", accepted]], denials: [[names[0], marked, false]] });
    }
  }

  /**
   * Enter, with a name or none. Returns whether it counted.
   * @param {string} name
   */
  answer(name) {
    if (this.busy || !this.step || this.step.kind === "done") return false;
    const [{ kind, names, images }, { grouping }, open] = [this.step, this.store, this.open];
    const given = name || (kind === "check" ? names[0] : "");
    if (!given) return false;
    if (this.isFresh && !this.#nEdits) {
      this.store.set({ message: "This page has only just come. Look at it, and then press Enter again." });
      return false;
    }
    if (this.corrected !== undefined && given !== names[0]) {
      this.#edit({ what: `Named 1 image ${given}`, names: [[given, [this.corrected]]] });
      return true;
    }
    if (kind === "name") {
      const group = grouping.groupOf(images[0]);
      const held = isReal(group.name) || group === grouping.outliers || !open.length ? [] : [group];
      this.#edit(naming(grouping, held, given, open, [...this.marks]));
      if (!open.length) this.passed.push(...images);
    } else if (open.length) {
      const verb = kind === "check" && given === names[0] ? "Confirmed" : "Named";
      this.#edit({ what: `${verb} ${counted(open.length, "image")} ${given}`, names: [[given, open]] });
    }
    this.next();
    return true;
  }

  skip() {
    if (this.busy || !this.step) return;
    if (this.step.kind === "ask") this.skipped.push(...this.step.images);
    else this.passed.push(...(this.step.kind === "name" ? this.step.images : this.open));
    this.next();
  }

  reject() {
    if (this.busy || this.step?.kind !== "ask") return;
    const { images } = this.step;
    this.store.trying(() => {
      this.#edit(rejecting(this.store.grouping, images));
      this.next();
    });
  }

  again() {
    [this.passed, this.skipped] = [[], []];
    this.next();
  }

  /**
   * After undo or redo. A click on this page is undone in place.
   * @param {boolean} wasUndo
   */
  follow(wasUndo) {
    if (wasUndo && this.#nEdits > 0 && !this.busy) {
      this.#nEdits--;
      this.#accepted = [];
      this.#revision = this.store.revision;
    } else this.next();
  }

  /** @param {Edit} edit */
  #edit(edit) {
    this.#nEdits++;
    this.store.edit(edit);
    this.#revision = this.store.revision;
  }
}
