// The decision graph.
const canvas = $("canvas");
const toX = (value) => 62 + (value / 1000) * (canvas.clientWidth - 80);
const toY = (value) => 14 + (1 - value / 1000) * (canvas.clientHeight - 62);
const pointOf = (index) => [toX(data.density[index]), toY(data.distinctiveness[index])];

function drawGraph() {
  if (data.assigned) return;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  const color = (name) => getComputedStyle(canvas).getPropertyValue(`--${name}`);
  const [left, right, top, bottom] = [toX(0), toX(1000), toY(1000), toY(0)];
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui", textAlign: "center", textBaseline: "middle" });
  for (let tick = 0; tick <= 1000; tick += 250) {
    pen.fillStyle = color("line");
    pen.fillRect(toX(tick), top, 1, bottom - top);
    pen.fillRect(left, toY(tick), right - left, 1);
    pen.fillStyle = color("soft");
    pen.fillText(tick / 1000, toX(tick), bottom + 16);
    pen.fillText(tick / 1000, left - 24, toY(tick));
  }
  pen.fillText("density", (left + right) / 2, height - 10);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText("distinctiveness", -(top + bottom) / 2, 8);
  pen.restore();
  pen.globalAlpha = data.names.length > 5000 ? 0.15 : 0.5;
  data.density.forEach((density, index) => {
    const y = bottom + (data.distinctiveness[index] / 1000) * (top - bottom);
    pen.fillRect(left + (density / 1000) * (right - left) - 1.5, y - 1.5, 3, 3);
  });
  Object.assign(pen, { globalAlpha: 0.9, font: "bold 15px system-ui" });
  for (const [marked, mark, tone] of [[level.peaks, "●", "accent"], [outliers, "✕", "poor"]]) {
    pen.fillStyle = color(tone);
    for (const index of marked) pen.fillText(mark, ...pointOf(index));
  }
}

canvas.onclick = (event) => {
  let [best, least] = [-1, 14];
  for (const index of [...level.peaks, ...data.names.keys()]) {
    const [x, y] = pointOf(index);
    const distance = Math.hypot(x - event.offsetX, y - event.offsetY);
    if (distance < least) [best, least] = [index, distance];
  }
  if (best >= 0) view(best, []);
};
