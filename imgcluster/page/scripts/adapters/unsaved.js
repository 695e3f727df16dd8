// A later run numbers its images anew, so edits that were never saved reach its report by their pictures.
/** @import { Edit, FileData } from "../types.js" */
import { grouped } from "../store/said.js";
import { hashOf } from "./known-table.js";
import { recalled, remember } from "./storage.js";

/** @typedef {[picture: string, file: string, name: string]} Named */
/** @typedef {{ store: string, rows: Named[], denials?: Named[], files: string[] }} Unsaved */

const KEY = `unsaved ${location.pathname}`;

/** @param {FileData} data @param {number} image */
const pictureOf = (data, image) => `${hashOf(data, image)} ${data.boxes?.[image] ?? ""} `;

/** @param {[number, string][]} names @param {[number, string][]} denials @returns {Required<Omit<Edit, "kept">>} */
export function editsFrom(names, denials) {
  /** @param {[number, string][]} pairs @returns {[string, number[]][]} */
  const byName = (pairs) =>
    [...grouped(pairs, ([, name]) => name)].map(([name, own]) => [name, own.map(([image]) => image)]);
  return { what: "", names: byName(names), denials: byName(denials).map(([name, images]) => [name, images, true]) };
}

/**
 * Returns whether the browser keeps them.
 * @param {FileData} data
 * @param {Edit[]} edits
 */
export function rememberUnsaved(data, edits) {
  if (!edits.length) return remember("localStorage", KEY, null);
  /** @type {[Map<number, string>, Map<string, [number, string]>]} */
  const [names, denials] = [new Map(), new Map()];
  for (const edit of edits) {
    for (const [name, images] of edit.names ?? []) {
      for (const image of images) {
        names.set(image, name);
        denials.delete(`${image} ${name}`);
      }
    }
    for (const [name, images, holds] of edit.denials ?? []) {
      for (const image of images) {
        if (holds) denials.set(`${image} ${name}`, [image, name]);
        else denials.delete(`${image} ${name}`);
        if (holds && names.get(image) === name) names.set(image, "");
      }
    }
  }
  /** @param {[number, string]} said @returns {Named} */
  const row = ([image, name]) => [pictureOf(data, image), data.names[image], name];
  const [rows, denied] = [[...names].map(row), [...denials.values()].map(row)];
  // An identical file that was not edited must not take its twin's name.
  const pictures = new Set([...rows, ...denied].map(([picture]) => picture));
  const files = data.names.filter((_, image) => pictures.has(pictureOf(data, image)));
  return remember("localStorage", KEY, { store: `imgcluster ${data.id}`, rows, denials: denied, files });
}

/**
 * One edit that holds those of an earlier report at this place, if there are any.
 * @param {FileData} data
 * @returns {Edit[]}
 */
export function carriedOver(data) {
  /** @type {Unsaved | null} */
  const earlier = recalled("localStorage", KEY);
  if (!earlier || earlier.store === `imgcluster ${data.id}`) return [];
  const files = new Set(earlier.files);
  /** @param {Named[]} rows @returns {[number, string][]} */
  const placed = (rows) => {
    const byPicture = grouped(rows, ([picture]) => picture);
    return data.names.flatMap((file, image) => {
      const same = (hashOf(data, image) && byPicture.get(pictureOf(data, image))) || [];
      const own = same.filter((row) => row[1] === file);
      return (own.length || files.has(file) ? own : same).map(
        (row) => /** @type {[number, string]} */ ([image, row[2]]),
      );
    });
  };
  const [given, denied] = [new Map(data.given), new Set(data.denied.map(String))];
  const names = placed(earlier.rows).filter(([image, name]) => name !== (given.get(image) ?? ""));
  const denials = placed(earlier.denials ?? []).filter((denial) => !denied.has(String(denial)));
  const what = "Restored the edits that were not saved before the last run";
  return names.length || denials.length ? [{ ...editsFrom(names, denials), what }] : [];
}
