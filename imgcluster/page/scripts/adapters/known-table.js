// known.csv, as report.html saves it.
/** @import { Edit, FileData, Row, Said } from "../types.js" */
import { givenName } from "../store/said.js";

export const DENIAL = "\0";
const HASH_LENGTH = 32;

/** @param {FileData} data @param {number} image */
export function hashOf(data, image) {
  return data.hashes.slice(HASH_LENGTH * image, HASH_LENGTH * (image + 1)).replaceAll("-", "");
}

/**
 * A spreadsheet runs a cell that starts with one of these. imgcluster takes the apostrophe off again.
 * @param {string} text
 */
const cell = (text) => `"${text.replace(/^(?='*[=+@-])(?!-1$)/, "'").replaceAll('"', '""')}"`;

/** @param {FileData} data @param {Said} said @param {Edit[]} edits */
export function knownTable(data, said, edits) {
  /** @param {number} image @param {string} name @returns {Row} */
  const row = (image, name) => [
    `./${data.files[image] ?? data.names[image]}`,
    name,
    data.boxes?.[image] ?? "",
    hashOf(data, image),
  ];
  // What stands in a table that the command names stays there alone, unless it was edited here.
  const before = new Map([...data.cleared.map((image) => /** @type {const} */ ([image, ""])), ...data.given]);
  const edited = new Set(edits.flatMap((edit) => edit.names ?? []).flatMap(([, images]) => images));
  const isUnchanged = (/** @type {number} */ image) =>
    !edited.has(image) && givenName(said, image) === before.get(image);
  const [elsewhere, lent] = [new Set(data.borrowed.filter(isUnchanged)), new Set(data.lent.map(String))];
  // A row with no name says that one was taken off, and not lost.
  const named = [...said.given.keys()].filter(
    (image) => (givenName(said, image) || before.has(image)) && !elsewhere.has(image),
  );
  const denials = [...said.denied].flatMap(([name, images]) =>
    [...images].filter((image) => !lent.has(String([image, name]))).map((image) => row(image, DENIAL + name)),
  );
  const rows = [
    ...data.unmatched,
    ...data.examples,
    ...denials.sort(),
    ...named.map((x) => row(x, givenName(said, x))).sort(),
  ];
  const cells = rows.map(([file, name, box, hash]) =>
    name.startsWith(DENIAL) ? [file, "", box, hash, name.slice(1)] : [file, name, box, hash, ""],
  );
  const used = [true, true, data.faces || cells.some((x) => x[2]), true, cells.some((x) => x[4])];
  const lines = [["path", "name", "box", "hash", "not"], ...cells].map((line) => line.filter((_, at) => used[at]));
  return `\ufeff${lines.map((line) => line.map(cell).join(",")).join("\r\n")}\r\n`;
}
