// The data, and the small pieces that every part of the page uses.
const $ = (selector) => document.querySelector(selector);
const data = JSON.parse($("#data").textContent);

// Long lists of whole numbers come as bytes. Each is unpacked when it is first used.
function unpacked({ base64, size, width }) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const numbers = Array.from(new { 1: Int8Array, 2: Int16Array, 4: Int32Array }[size](bytes.buffer));
  if (!width) return numbers;
  return Array.from({ length: numbers.length / width }, (_, row) => numbers.slice(row * width, (row + 1) * width));
}
for (const owner of [data, ...data.levels]) {
  for (const [key, packed] of Object.entries(owner).filter(([, value]) => value?.base64)) {
    let numbers;
    Object.defineProperty(owner, key, { get: () => (numbers ??= unpacked(packed)) });
  }
}

const live = data.live;  // Only where `imgcluster review` serves the page.
const count = (n) => n.toLocaleString("en");
const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const images = (n) => counted(n, data.boxes ? "face" : "image");
const decimal = (thousandths) => (thousandths / 1000).toFixed(3);
const percent = (thousandths) => `${Math.floor(thousandths / 10)}%`;

let lastEdit = "";

// A line above the edits, until the next one or an empty one.
function tell(message) {
  $("#message").hidden = !message;
  $("#message span").textContent = message.message ?? message;
}

// Names only ever reach the page as text nodes and properties, never as markup.
function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const button = (text, onclick, properties = {}) => make("button", { type: "button", onclick, ...properties }, text);

// Adds the first items to a container, and returns a button that adds further pages.
function paged(container, items, first, step, noun, render) {
  let shown = 0;
  const more = button("", null, { className: "more" });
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
function grid(className) {
  const node = make("div", { className });
  node.onkeydown = (event) => {
    const row = getComputedStyle(node).gridTemplateColumns.split(" ").length;
    const moves = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -row, ArrowDown: row };
    if (!(event.key in moves)) return;
    event.preventDefault();
    const cells = [...node.children];
    const next = cells[cells.findIndex((cell) => cell.contains(event.target)) + moves[event.key]];
    (next?.querySelector("button") ?? next)?.focus();
  };
  return node;
}

// Previews come in chunks, inside the page or beside it, and load as they near the screen.
// An entry holds up to three JPEGs: the tile, the whole photo of a face, and an assigned image's match.
const [TILE, PHOTO, MATCH] = [0, 1, 2];
const chunks = new Map();
const awaited = new Map();
window.receivePreviews = (number, previews) => awaited.get(number)(previews);

function loadChunk(number) {
  if (!data.assets) return Promise.resolve(JSON.parse($(`#previews-${number}`).textContent));
  return new Promise((resolve) => {
    awaited.set(number, resolve);
    const onerror = () => {
      $("#matches").textContent = live ? "Previews are missing: the review has ended." : `Previews are missing: keep ${data.assets} beside this page.`;
    };
    document.head.append(make("script", { src: `${data.assets}/${number}.js`, onerror }));
  });
}

async function showPreview(img) {
  const { index, which = TILE } = img;
  const number = Math.floor(index / data.chunk);
  if (!chunks.has(number)) chunks.set(number, loadChunk(number));
  const jpegs = (await chunks.get(number))[index % data.chunk].split(",");
  if (img.index === index && !img.original) img.src = `data:image/jpeg;base64,${jpegs[which] || jpegs[TILE]}`;
}

const nearScreen = new IntersectionObserver((entries) => {
  for (const entry of entries.filter((each) => each.isIntersecting)) {
    nearScreen.unobserve(entry.target);
    showPreview(entry.target);
  }
}, { rootMargin: "1200px" });

function preview(index, alt = data.names[index], which = TILE) {
  const img = make("img", { alt, index, which, draggable: false });
  if (data.assets) nearScreen.observe(img);
  else showPreview(img);
  return img;
}
