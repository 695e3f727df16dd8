// All that the page shows, and every way to change it. Nothing in this folder knows of the DOM.
/** @import { Dialog, Edit, Filter, Group, Images, Parts, Source, ViewName, Way } from "../types.js" */
import { moving, rejecting } from "./edits.js";
import { Grouping } from "./grouping.js";
import { EVERYTHING, range } from "./sections.js";
import { Sorting } from "./sorting.js";
import { counted, isReal, messageOf } from "./words.js";

/** The sides of a thumbnail, in pixels. */
export const SIDES = [56, 72, 96, 128, 160, 200, 256];

export class Store {
  /** @type {ViewName} */
  view = "groups";
  /** @type {Filter} */
  filter = EVERYTHING;
  /** @type {Dialog | null} */
  dialog = null;
  /** @type {Set<number>} */
  selected = new Set();
  /** @type {Partial<Parts>} */
  parts = {};
  /** @type {number[] | Group | null} */
  dragged = null;
  /** @type {Set<number>} Those that seemed misfiled with no other name, and are to stay. */
  cleared = new Set();
  message = "";
  side = SIDES[2];
  /** Counts what the user has changed. */
  revision = 0;
  listener = () => {};
  /** @type {number | undefined} */
  #anchor;
  /** @type {Set<string>} */
  #loading = new Set();
  #beforeSearch = { view: this.view, filter: this.filter };

  /** @param {Source} source @param {(ms: number) => Promise<void>} pause */
  constructor(source, pause) {
    this.source = source;
    this.basics = source.basics;
    this.grouping = new Grouping(source.said);
    this.sorting = new Sorting(this, pause);
    source.listener = (message) => {
      if (source.said !== this.grouping.said) this.grouping = new Grouping(source.said, this.grouping);
      this.set(message === undefined ? {} : { message });
      if (this.view === "sort") this.sorting.dropIfOutdated();
    };
  }

  changed() {
    this.listener();
  }

  /** @param {Partial<Pick<Store, "dialog" | "message" | "side" | "selected" | "filter">>} changes */
  set(changes) {
    Object.assign(this, changes);
    this.changed();
  }

  /**
   * An error becomes a message.
   * @template T
   * @param {() => T | Promise<T>} action
   */
  async trying(action) {
    try {
      return await action();
    } catch (error) {
      this.set({ message: messageOf(error) });
      return undefined;
    }
  }

  /** @param {number} n */
  images(n) {
    return counted(n, this.basics.faces ? "face" : "image");
  }

  /**
   * Starts to load it, if it is not here yet.
   * @template {keyof Parts} Name
   * @param {Name} name
   */
  need(name) {
    if (!this.#loading.has(name)) {
      this.#loading.add(name);
      this.trying(async () => {
        const part = await this.source.part(name);
        this.parts = { ...this.parts, [name]: part };
        this.changed();
      });
    }
    return this.parts[name];
  }

  /** @param {ViewName} view @param {Partial<Filter>} [filter] */
  go(view, filter) {
    if (view !== this.view) this.grouping = new Grouping(this.grouping.said); // The largest comes first again.
    this.view = view;
    this.set({ dialog: null, message: "", selected: new Set(), filter: { ...EVERYTHING, ...filter } });
  }

  back() {
    if (this.filter.found) this.go(this.#beforeSearch.view, this.#beforeSearch.filter);
    else this.go("groups");
  }

  /** @param {Partial<Filter>} changes */
  narrow(changes) {
    this.set({ filter: { ...this.filter, ...changes }, selected: new Set() });
  }

  /** @param {number} steps */
  resize(steps) {
    this.set({ side: SIDES[SIDES.indexOf(this.side) + steps] ?? this.side });
  }

  /**
   * With `among`, all from the last one that was picked.
   * @param {number} image
   * @param {Images} [among]
   */
  select(image, among) {
    if (among) for (const each of range(among, this.#anchor, image)) this.selected.add(each);
    else if (!this.selected.delete(image)) this.selected.add(image);
    this.#anchor = image;
    this.changed();
  }

  /** @param {Images} images */
  selectAll(images) {
    this.set({ selected: new Set([...this.selected, ...images]) });
  }

  /** @param {Edit} edit */
  edit(edit) {
    this.revision++;
    Object.assign(this, { selected: new Set(), message: "" });
    if (this.dialog?.kind !== "viewer") this.dialog = null;
    this.source.edit(edit);
  }

  /** @param {(grouping: Grouping, images: number[]) => Edit} editOf @param {number[]} images */
  apply(editOf, images) {
    this.trying(() => this.edit(editOf(this.grouping, images)));
  }

  /**
   * A group without a name is asked for one.
   * @param {number[]} images
   * @param {Group} group
   */
  move(images, group) {
    if (group.key === this.grouping.outliers.key) this.apply(rejecting, images);
    else if (isReal(group.name)) this.edit(moving(this.grouping, images, group.name));
    else this.set({ dialog: { kind: "name", groups: [group], moving: images } });
  }

  /** @param {Group} group @param {Group} other */
  merge(group, other) {
    if (group.key !== other.key) this.set({ dialog: { kind: "name", groups: [other, group], moving: [] } });
  }

  /** @param {Group} group */
  drop(group) {
    const { dragged } = this;
    this.dragged = null;
    if (Array.isArray(dragged)) {
      const others = dragged.filter((image) => this.grouping.groupOf(image).key !== group.key);
      if (others.length) this.move(others, group);
    } else if (dragged && group.key !== this.grouping.outliers.key) this.merge(dragged, group);
  }

  /** @param {Way} way */
  turn(way) {
    if (!this.source.status[way]) return;
    this.trying(async () => {
      await this.source.turn(way);
      this.revision++;
      if (this.view === "sort") this.sorting.follow(way === "undo");
    });
  }

  /** @param {number} number */
  chooseLevel(number) {
    this.revision++;
    const before = counted(this.basics.counts[this.grouping.said.levelNumber], "group");
    this.trying(async () => {
      await this.source.chooseLevel(number);
      if (this.source.status.undo) {
        this.set({ message: `The guesses follow the level. Undo does not change it: to go back, choose ${before}.` });
      }
    });
  }

  /** @param {string} title @param {Promise<number[]>} search */
  find(title, search) {
    this.set({ dialog: null, message: "Searching…" });
    const { view, filter } = this;
    this.trying(async () => {
      this.go("images", { found: { title, images: await search } });
      if (!filter.found) this.#beforeSearch = { view, filter };
    });
  }

  /** @param {number} image */
  findLike(image) {
    this.find("Most like it first", this.source.like(image));
  }

  save() {
    const command = this.source.save?.();
    if (command) this.set({ dialog: { kind: "saved", command } });
  }

  /** Its report opens by itself only if the user has waited, or else it could take a name's keys. */
  export() {
    const now = () => [this.revision, this.view, this.filter, this.dialog];
    const before = now();
    this.trying(async () => {
      await this.source.server?.export();
      const isAsking = this.view === "sort" && this.sorting.step?.kind !== "done";
      if (!isAsking && now().every((each, at) => each === before[at])) this.set({ dialog: { kind: "outcome" } });
    });
  }

  finish() {
    this.trying(async () => {
      await this.source.server?.finish();
      this.set({ dialog: { kind: "finished" } });
    });
  }
}
