// The edits that the server has not stored yet. Each has the view whose numbers it uses, so it
// outlasts a reload and a new result.
/** @import { Edit } from "../types.js" */
import { messageOf } from "../store/words.js";
import { Refusal, request } from "./requests.js";
import { recalled, remember } from "./storage.js";

/** @typedef {Edit & { id: string, view: string }} Sent */

const KEY = `waiting ${location.pathname}`;

export class Outbox {
  /** @type {Sent[]} */
  waiting = recalled("sessionStorage", KEY) ?? [];
  /** Why the first of them cannot be stored just now. */
  failure = "";
  /** @type {Promise<void> | null} */
  #sending = null;

  /**
   * @param {(edit: Sent, news: any) => void} onStored
   * @param {(message: string) => void} onRefused
   */
  constructor(onStored, onRefused) {
    this.onStored = onStored;
    this.onRefused = onRefused;
    window.addEventListener("beforeunload", (event) => this.waiting.length && event.preventDefault());
  }

  /** @param {Edit} edit @param {string} view */
  add(edit, view) {
    this.waiting.push({ ...edit, id: crypto.getRandomValues(new Uint32Array(3)).join(), view });
    remember("sessionStorage", KEY, this.waiting);
  }

  /**
   * In order, and one at a time.
   * @param {Promise<void>} earlier What must end first.
   */
  send(earlier) {
    this.#sending ??= (async () => {
      await earlier;
      while (this.waiting.length && (await this.#sendFirst()));
      this.#sending = null;
    })();
    return this.#sending;
  }

  /** Returns whether it is done with. */
  async #sendFirst() {
    const [edit] = this.waiting;
    const answer = await request(`${edit.view}/edit`, edit).catch((error) => error);
    const mustWait = answer instanceof Error && !(answer instanceof Refusal);
    this.failure = mustWait ? messageOf(answer) : "";
    if (mustWait) return false;
    this.waiting.shift();
    remember("sessionStorage", KEY, this.waiting);
    if (answer instanceof Refusal) this.onRefused(`“${edit.what}” was not stored. ${answer.message}`);
    else this.onStored(edit, answer);
    return true;
  }
}
