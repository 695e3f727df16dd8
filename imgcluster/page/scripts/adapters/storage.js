// What the browser keeps for a page. It may keep nothing.

/** @param {"localStorage" | "sessionStorage"} where @param {string} key @returns {any} */
export function recalled(where, key) {
  try {
    return JSON.parse(window[where].getItem(`imgcluster ${key}`) ?? "null");
  } catch {
    return null;
  }
}

/**
 * Returns whether it was kept.
 * @param {"localStorage" | "sessionStorage"} where
 * @param {string} key
 * @param {unknown} value
 */
export function remember(where, key, value) {
  try {
    if (value === null) window[where].removeItem(`imgcluster ${key}`);
    else window[where].setItem(`imgcluster ${key}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}
