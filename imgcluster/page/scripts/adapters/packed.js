// Long lists of whole numbers come as bytes.
/** @import { Level, Packed } from "../types.js" */

const TYPES = { 1: Int8Array, 2: Int16Array, 4: Int32Array, 8: Float64Array };

/** @param {Packed} packed */
export function unpacked({ base64, size }) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new TYPES[size](bytes.buffer);
}

/**
 * A part, in which the whole or any field may be packed.
 * @param {any} part
 * @returns {any}
 */
export function unpackedPart(part) {
  if (!part || Array.isArray(part)) return part;
  if ("base64" in part) return unpacked(part);
  return Object.fromEntries(Object.entries(part).map(([key, field]) => [key, unpackedPart(field)]));
}

/** @type {(level: Level<Packed>) => Level} */
export const unpackedLevel = unpackedPart;

/** @param {string} file @param {string} jpegs Up to three, in base64 and between commas. */
export function previewOf(file, jpegs) {
  const [tile, photo, match] = jpegs.split(",").map((jpeg) => jpeg && `data:image/jpeg;base64,${jpeg}`);
  return { file, tile, photo: photo || tile, match: match ?? "" };
}
