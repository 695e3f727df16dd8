// What the user has said, and how an edit changes it.
/** @import { Edit, Said } from "../types.js" */

export const UNNAMED = -1;
export const REJECTED = -2;
/** The name that rejects, as in known.csv. */
export const NOWHERE = "-1";

/** @param {Said} said @param {number} image */
export function givenName(said, image) {
  return said.given[image] === REJECTED ? NOWHERE : (said.names[said.given[image]] ?? "");
}

/** @param {Said} said @param {number} image @param {string} name */
export const isDenied = (said, image, name) => said.denied.get(name)?.has(image) ?? false;

/**
 * A copy in which the edits hold. A name ends its own denial, and a denial takes its name off.
 * @param {Said} before @param {Edit[]} edits @returns {Said}
 */
export function withEdits(before, edits) {
  if (!edits.length) return before;
  const [names, given, kept] = [[...before.names], Int32Array.from(before.given), new Map(before.kept)];
  const denied = new Map([...before.denied].map(([name, images]) => [name, new Set(images)]));
  /** @param {string} name */
  const codeOf = (name) => {
    if (name === "") return UNNAMED;
    if (name === NOWHERE) return REJECTED;
    return names.includes(name) ? names.indexOf(name) : names.push(name) - 1;
  };
  for (const edit of edits) {
    for (const [name, images] of edit.names ?? []) {
      const code = codeOf(name);
      for (const image of images) {
        given[image] = code;
        denied.get(name)?.delete(image);
      }
    }
    for (const [name, images, holds] of edit.denials ?? []) {
      const own = denied.get(name) ?? new Set();
      denied.set(name, own);
      for (const image of images) {
        if (holds) own.add(image);
        else own.delete(image);
        if (holds && names[given[image]] === name) given[image] = UNNAMED;
      }
    }
    for (const [image, keep] of edit.kept ?? []) {
      if (keep === null) kept.delete(image);
      else kept.set(image, keep);
    }
  }
  return { ...before, names, given, denied, kept };
}

/**
 * The items that share each key, in the order in which the keys come up.
 * @template Item, Key
 * @param {Iterable<Item>} items @param {(item: Item) => Key} keyOf @returns {Map<Key, Item[]>}
 */
export function grouped(items, keyOf) {
  const found = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (found.has(key)) found.get(key).push(item);
    else found.set(key, [item]);
  }
  return found;
}
