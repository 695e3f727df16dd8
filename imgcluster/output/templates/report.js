"use strict";
const $ = (selector) => document.querySelector(selector);
const data = JSON.parse($("#data").textContent);
const lowerNames = data.names.map((name) => name.toLowerCase());
const count = (n) => n.toLocaleString("en");
const images = (n) => `${count(n)} image${n === 1 ? "" : "s"}`;
const decimal = (thousandths) => (thousandths / 1000).toFixed(3);
let level = data.levels[data.chosen];
let clusters = [];
let outliers = [];

// Names only ever reach the page as text nodes and properties, never as markup.
function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Previews come in chunks, inside the page or beside it, and load as they near the screen.
const chunks = new Map();
const awaited = new Map();
window.receivePreviews = (number, previews) => awaited.get(number)(previews);

function loadChunk(number) {
  if (!data.assets) return Promise.resolve(JSON.parse($(`#previews-${number}`).textContent));
  return new Promise((resolve) => {
    awaited.set(number, resolve);
    const onerror = () => {
      $("#matches").textContent = `Previews are missing: keep ${data.assets} beside this page.`;
    };
    document.head.append(make("script", { src: `${data.assets}/${number}.js`, onerror }));
  });
}

async function showPreview(img) {
  const index = img.index;
  const number = Math.floor(index / data.chunk);
  if (!chunks.has(number)) chunks.set(number, loadChunk(number));
  const previews = await chunks.get(number);
  if (img.index === index) img.src = `data:image/jpeg;base64,${previews[index % data.chunk]}`;
}

const nearScreen = new IntersectionObserver((entries) => {
  for (const entry of entries.filter((e) => e.isIntersecting)) {
    nearScreen.unobserve(entry.target);
    showPreview(entry.target);
  }
}, { rootMargin: "1500px" });

function tile(index, siblings) {
  const img = make("img", { alt: data.names[index], index });
  if (data.assets) nearScreen.observe(img);
  else showPreview(img);
  const medoid = level.medoids?.[level.labels[index]] === index;
  const className = medoid ? "tile medoid" : "tile";
  return make("button", { className, title: img.alt, onclick: () => view(index, siblings) }, img);
}

// Adds the first items to a container, and a button that adds further pages.
function paged(container, items, first, step, noun, render) {
  let shown = 0;
  const more = make("button", { className: "more" });
  const add = (n) => {
    const nodes = items.slice(shown, shown + n).map(render);
    container.append(...nodes);
    shown += nodes.length;
    const left = items.length - shown;
    more.textContent = `Show ${left > step ? `${step} of ` : ""}${count(left)} more ${noun}`;
    more.hidden = !left;
    return nodes[0];
  };
  more.onclick = () => {
    const node = add(step);
    (node.querySelector(".tile") ?? node).focus();
  };
  add(first);
  return more;
}

// A grid is one stop for Tab; the arrow keys move within it.
function card(heading, members) {
  const grid = make("div", { className: "grid" });
  const across = Math.floor(($("#clusters").clientWidth - 24) / (innerWidth > 600 ? 78 : 62));
  const render = (index) => Object.assign(tile(index, members), { tabIndex: -1 });
  const more = paged(grid, members, Math.max(2 * across, 15), 300, "images", render);
  grid.firstChild.tabIndex = 0;
  grid.onkeydown = (event) => {
    const tiles = [...grid.children];
    const row = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
    const moves = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -row, ArrowDown: row };
    if (!(event.key in moves)) return;
    event.preventDefault();
    tiles[tiles.indexOf(event.target) + moves[event.key]]?.focus();
  };
  const top = make("div", { className: "heading" }, ...heading);
  return make("article", { className: "card" }, top, grid, more);
}

function separation(thousandths, mixed) {
  const percent = Math.floor(thousandths / 10);
  const tone = percent >= 90 && !mixed ? "good" : percent >= 75 ? "fair" : "poor";
  const bar = make("i", { style: `--share: ${percent}%; --tone: var(--${tone})` });
  return make("span", { className: "separation" }, `${mixed ? "May hold several kinds · " : ""}${percent}% separation`, bar);
}

function duplicateGroup([number, copies]) {
  const kinds = { best: "Best to keep", identical: "Identical file", near: "Near-copy" };
  const members = copies.map(([index]) => index);
  const list = make("div");
  const more = paged(list, copies, 6, 100, "images", ([index, width, height, bytes, kind]) =>
    make("div", { className: `copy ${kind}` }, tile(index, members), make("div", {},
      make("b", {}, kinds[kind]), make("div", {}, data.names[index]),
      make("small", {}, bytes ? `${width}×${height} pixels · ${count(bytes)} bytes` : ""))));
  const heading = [make("h3", {}, `Group ${number}`), make("span", {}, images(copies.length))];
  return make("article", { className: "card" }, make("div", { className: "heading" }, ...heading), list, more);
}

function fill(section, items, first, noun, render) {
  const list = $(`${section} .list`);
  list.replaceChildren();
  $(`${section} > .more`)?.remove();
  list.after(paged(list, items, first, first, noun, render));
  if (!items.length) list.append(make("p", { className: "empty" }, "None."));
}

function render() {
  const query = $("#filter").value.trim().toLowerCase();
  const matches = (index) => lowerNames[index].includes(query);
  const size = (shown, all) => make("span", {}, (shown < all ? `${count(shown)} of ` : "") + images(all));
  nearScreen.disconnect();
  const rows = clusters.map((all, number) => ({ number, all, shown: all.filter(matches) }));
  fill("#clusters", rows.filter((row) => row.shown.length), 50, "clusters", ({ number, all, shown }) =>
    card([make("h3", {}, `Cluster ${number}`), size(shown.length, all.length),
      separation(level.separation[number], level.mixed.includes(number))], shown));
  const shownOutliers = outliers.filter(matches);
  fill("#outliers", shownOutliers.length ? [shownOutliers] : [], 1, "", (shown) =>
    card([size(shown.length, outliers.length)], shown));
  const groups = [...data.duplicates.entries()].filter(([, copies]) => copies.some(([index]) => matches(index)));
  fill("#duplicates", groups, 24, "groups", duplicateGroup);
  const skipped = data.skipped.filter(([name]) => name.toLowerCase().includes(query));
  fill("#skipped", skipped, 100, "files", ([name, cause]) =>
    make("div", { className: "card file", tabIndex: -1 }, make("span", {}, name), make("span", {}, cause)));
  const found = rows.reduce((sum, row) => sum + row.shown.length, shownOutliers.length);
  $("#matches").textContent = query ? `${count(found)} of ${images(data.names.length)}` : "";
}

function setLevel(chosen) {
  level = chosen;
  clusters = level.separation.map(() => []);
  outliers = [];
  level.labels.forEach((label, index) => (clusters[label] ?? outliers).push(index));
  clusters.forEach((members, number) => {
    const key = (index) =>
      index === level.medoids?.[number] ? -1 : level.distances[index] < 0 ? 1e12 : level.distances[index];
    members.sort((a, b) => key(a) - key(b));
  });
  $("#cluster-count").textContent = count(clusters.length);
  $("#cluster-noun").textContent = clusters.length === 1 ? "cluster" : "clusters";
  document.querySelectorAll("#levels button").forEach((button, at) => {
    button.setAttribute("aria-pressed", data.levels[at] === level);
  });
  render();
  drawGraph();
}

function view(index, siblings = clusters[level.labels[index]] ?? outliers) {
  const label = level.labels[index];
  const where = (other) => (level.labels[other] < 0 ? "outlier" : `cluster ${level.labels[other]}`);
  const facts = [label < 0 ? "Outlier" : `Cluster ${label}`];
  if (level.medoids?.[label] === index) facts.push("its medoid");
  else if (level.distances[index] >= 0) {
    facts.push(`${decimal(level.distances[index])} from ${data.assigned ? "its closest match" : "the medoid"}`);
  }
  if (label >= 0 && level.confidence[index] >= 0) facts.push(`${Math.round(level.confidence[index] / 10)}% confidence`);
  showPreview(Object.assign($("#viewer-image"), { index, alt: data.names[index] }));
  $("#viewer-name").textContent = (data.folder ? `${data.folder}/` : "") + data.names[index];
  $("#viewer-facts").textContent = facts.join(" · ");
  const near = (data.neighbors?.[index] ?? []).filter((other) => other >= 0);
  $("#viewer-neighbors").replaceChildren(...near.map((other, at) => {
    const caption = `${decimal(data.neighborDistances[index][at])}\n${where(other)}`;
    return make("figure", {}, tile(other), make("figcaption", {}, caption));
  }));
  for (const [selector, step] of [["#previous", -1], ["#next", 1]]) {
    const other = siblings[siblings.indexOf(index) + step];
    Object.assign($(selector), { disabled: other === undefined, onclick: () => view(other, siblings) });
  }
  if (!$("dialog").open) $("dialog").showModal();
  if (!$("dialog").contains(document.activeElement) || document.activeElement.disabled) $("#close").focus();
}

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
  if (best >= 0) view(best);
};

$("#levels").hidden = data.levels.length < 2;
$("#levels").lastElementChild.before(...data.levels.map((option) => {
  const k = count(option.separation.length);
  return make("button", { title: `${k} clusters`, onclick: () => setLevel(option) }, k);
}));
let typing;
$("#filter").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(render, 120);
};
$("#close").onclick = () => $("dialog").close();
$("dialog").onclick = (event) => event.target === $("dialog") && $("dialog").close();
document.onkeydown = (event) => {
  if ($("dialog").open) {
    ({ ArrowLeft: $("#previous"), ArrowRight: $("#next") })[event.key]?.click();
  } else if (event.key === "/" && event.target !== $("#filter")) {
    event.preventDefault();
    $("#filter").focus();
  }
};
window.onresize = drawGraph;
matchMedia("(prefers-color-scheme: dark)").onchange = drawGraph;
setLevel(level);
