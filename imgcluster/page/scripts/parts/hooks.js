/** @import { RefObject } from "preact" */
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { messageOf } from "../store/words.js";

/**
 * What `load` gives, once it has come. It is asked again when a key changes.
 * @template T @param {() => Promise<T> | undefined} load @param {unknown[]} keys
 * @returns {{ value?: T, error?: string }}
 */
export function useLoaded(load, keys) {
  const [state, setState] = useState(/** @type {{ keys: unknown[], value?: T, error?: string }} */ ({ keys: [] }));
  useLayoutEffect(() => {
    let isWanted = true;
    load()?.then(
      (value) => isWanted && setState({ keys, value }),
      (error) => isWanted && setState({ keys, error: messageOf(error) }),
    );
    return () => {
      isWanted = false;
    };
  }, keys);
  return keys.every((key, at) => key === state.keys[at]) ? state : {};
}

/**
 * The room inside an element.
 * @param {RefObject<HTMLElement | null>} ref
 */
export function useSize(ref) {
  const [size, setSize] = useState({ width: 0, height: 0 });
  useLayoutEffect(() => {
    const node = ref.current;
    if (!node) return;
    const measure = () => setSize({ width: node.clientWidth, height: node.clientHeight });
    const observer = new ResizeObserver(measure);
    observer.observe(node);
    measure();
    return () => observer.disconnect();
  }, []);
  return size;
}

/**
 * Calls back whenever the colours change.
 * @param {() => void} draw
 * @param {unknown[]} keys
 */
export function useTheme(draw, keys) {
  useEffect(() => {
    const dark = matchMedia("(prefers-color-scheme: dark)");
    dark.addEventListener("change", draw);
    draw();
    return () => dark.removeEventListener("change", draw);
  }, keys);
}
