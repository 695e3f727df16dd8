// Numbers and names as the page writes them.

/** @param {number} n */
export const count = (n) => n.toLocaleString("en");

/** @param {number} n @param {string} noun */
export const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {number} thousandths */
export const percent = (thousandths) => `${Math.floor(thousandths / 10)}%`;

/**
 * A name such as "Group 3" only keeps images together.
 * @param {string} name
 */
export const isPlaceholder = (name) => /^Group [0-9]+$/.test(name);

/** @param {string} name */
export const isReal = (name) => name !== "" && name !== "-1" && !isPlaceholder(name);

/** @param {string} text */
export const folded = (text) => text.trim().normalize().toLowerCase();

/**
 * Why this cannot be a name, or nothing.
 * @param {string} name
 */
export function faultOf(name) {
  if (name === "-" || name === "-1") return `In known.csv, ${name} rejects an image. Choose another name.`;
  if (isPlaceholder(name)) return `“${name}” stands for a group that has no name yet. Choose another name.`;
  return /[\p{Cc}\p{Cs}]/u.test(name) ? "A name is one line, without tabs." : "";
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));
