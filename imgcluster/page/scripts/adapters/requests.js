// Asking the server of `imgcluster review`.
/** @import { Preview } from "../types.js" */
import { previewOf } from "./packed.js";

const PREVIEWS_HELD = 3000;
const PREVIEWS_AT_ONCE = 64;

/** Asking again would not help. */
export class Refusal extends Error {}

/** @param {string} path @param {object} [body] */
export async function response(path, body) {
  const options = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const answer = await fetch(path, options).catch(() => null);
  if (!answer) throw new Error("The review has ended, or cannot be reached.");
  if (answer.ok) return answer;
  const { error = answer.statusText, final } = await answer.json().catch(() => ({}));
  throw new (final || [400, 413].includes(answer.status) ? Refusal : Error)(error);
}

/** @param {string} path @param {object} [body] @returns {Promise<any>} */
export const request = async (path, body) => (await response(path, body)).json();

/**
 * Previews that are asked for together come together.
 * @param {string} view
 */
export function previewsFrom(view) {
  /** @type {Map<number, Promise<Preview>>} */
  const held = new Map();
  /** @type {{ images: number[], answer: Promise<[string, string][]> } | null} */
  let batch = null;

  /** @param {number} image */
  async function fetched(image) {
    if (!batch || batch.images.length >= PREVIEWS_AT_ONCE) {
      /** @type {number[]} */
      const images = [];
      const answer = Promise.resolve().then(async () => {
        batch = null;
        return (await request(`${view}/previews`, { images })).previews;
      });
      batch = { images, answer };
    }
    const at = batch.images.push(image) - 1;
    return previewOf(...(await batch.answer)[at]);
  }

  return (/** @type {number} */ image) => {
    const preview = held.get(image) ?? fetched(image);
    held.delete(image);
    held.set(image, preview);
    preview.catch(() => held.delete(image));
    if (held.size > PREVIEWS_HELD) held.delete(held.keys().next().value ?? -1);
    return preview;
  };
}
