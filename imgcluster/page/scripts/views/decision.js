// The decision graph: density against distinctiveness.
/** @import { Store } from "../store/store.js" */
import { h } from "preact";
import { useRef } from "preact/hooks";
import { useSize, useTheme } from "../parts/hooks.js";

const CROWDED = 5000;
const REACH = 14;

/** @param {{ store: Store }} props */
export function DecisionGraph({ store }) {
  const ref = useRef(/** @type {HTMLCanvasElement | null} */ (null));
  const [{ width, height }, graph, { grouping }] = [useSize(ref), store.need("graph"), store];
  const toX = (/** @type {number} */ value) => 62 + (value / 1000) * (width - 80);
  const toY = (/** @type {number} */ value) => 14 + (1 - value / 1000) * (height - 62);
  /** @param {number} image @returns {[number, number]} */
  const pointOf = (image) => [toX(graph?.density[image] ?? 0), toY(graph?.distinctiveness[image] ?? 0)];

  const draw = () => {
    const [canvas, pen] = [ref.current, ref.current?.getContext("2d")];
    if (!canvas || !pen || !graph) return;
    const color = (/** @type {string} */ name) => getComputedStyle(canvas).getPropertyValue(`--${name}`);
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui", textAlign: "center", textBaseline: "middle" });
    for (let tick = 0; tick <= 1000; tick += 250) {
      pen.fillStyle = color("line");
      pen.fillRect(toX(tick), toY(1000), 1, toY(0) - toY(1000));
      pen.fillRect(toX(0), toY(tick), toX(1000) - toX(0), 1);
      pen.fillStyle = color("soft");
      pen.fillText(String(tick / 1000), toX(tick), toY(0) + 16);
      pen.fillText(String(tick / 1000), toX(0) - 24, toY(tick));
    }
    pen.fillText("density", toX(500), height - 10);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText("distinctiveness", -toY(500), 8);
    pen.restore();
    pen.globalAlpha = graph.density.length > CROWDED ? 0.15 : 0.5;
    for (const image of graph.density.keys()) {
      const [x, y] = pointOf(image);
      pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    }
    Object.assign(pen, { globalAlpha: 0.9, font: "bold 15px system-ui", fillStyle: color("accent") });
    for (const image of grouping.said.level.peaks) pen.fillText("●", ...pointOf(image));
    pen.fillStyle = color("poor");
    for (const image of grouping.outliers.members()) pen.fillText("✕", ...pointOf(image));
  };
  useTheme(draw, [width, height, graph, grouping]);

  /** @param {MouseEvent} event */
  const onClick = (event) => {
    let [image, least] = [-1, REACH];
    for (const each of [...grouping.said.level.peaks, ...(graph?.density.keys() ?? [])]) {
      const [x, y] = pointOf(each);
      const distance = Math.hypot(x - event.offsetX, y - event.offsetY);
      if (distance < least) [image, least] = [each, distance];
    }
    if (image >= 0) store.set({ dialog: { kind: "viewer", image, siblings: grouping.groupOf(image).members() } });
  };
  return h("canvas", { ref, role: "img", "aria-label": "Density against distinctiveness for every image", onClick });
}
