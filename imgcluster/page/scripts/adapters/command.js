// The command that clusters a report's images again, for the shell of the machine that shows it.
/** @import { FileData } from "../types.js" */

/** @param {FileData} data @param {number} k The number of groups, or 0 to leave it open. */
export function nextCommand({ command }, k) {
  const isLocal = location.protocol === "file:";
  const hasDrive = /^\/[a-z]:/i.test(location.pathname) || Boolean(location.host);
  const onWindows = isLocal ? hasDrive : navigator.userAgent.includes("Windows");
  const words = command.map((word) => {
    if (typeof word === "string") return word;
    return isLocal ? placeOnDisk(word.path, location.href, onWindows) : word.stand_in;
  });
  if (k) words.push("-k", String(k));
  return words.map((word) => quoted(word, onWindows)).join(" ");
}

/** @param {string} path From the page's folder. @param {string} page Its address. @param {boolean} onWindows */
export function placeOnDisk(path, page, onWindows) {
  const hasDrive = /^[a-z]:/i.test(path);
  const url = new URL(hasDrive ? "" : path.split("/").map(encodeURIComponent).join("/"), page);
  const place = hasDrive ? path : (url.host ? `//${url.host}` : "") + decodeURIComponent(url.pathname);
  const trimmed = place.replace(/^\/(?=\w:)|(?<=[^:])\/$/g, "");
  return onWindows ? trimmed.replace(/:\/$/, ":/.").replaceAll("/", "\\") : trimmed;
}

/**
 * Double quotes are the ones that both of Windows' shells know.
 * @param {string} word
 * @param {boolean} onWindows
 */
export function quoted(word, onWindows) {
  if (onWindows) return /^[\w:.\\/-]+$/.test(word) ? word : `"${word}"`;
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
