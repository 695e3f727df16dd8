// The sections of the page.
const lowerNames = data.names.map((name) => name.toLowerCase());
const selected = new Set();
const FURTHEST = 4;
const fresh = new Set(data.new);
let anchor;
let showing = "all";
let listed;  // Gives all the images that the filters let through.
let opened = new Set();  // Groups far down the list whose cards were asked for.

function select(index, siblings, range) {
  const ends = [siblings.indexOf(anchor), siblings.indexOf(index)].sort((a, b) => a - b);
  if (range && ends[0] >= 0) siblings.slice(ends[0], ends[1] + 1).forEach((each) => selected.add(each));
  else if (!selected.delete(index)) selected.add(index);
  anchor = index;
  showSelection();
}

function selectAll(members) {
  members.forEach((index) => selected.add(index));
  showSelection();
}

function showSelection() {
  for (const node of document.querySelectorAll("main .tile")) node.classList.toggle("selected", selected.has(node.index));
  $("#selection").hidden = !selected.size;
  $("#selection b").textContent = `${count(selected.size)} selected`;
}

function tile(index, siblings = []) {
  const node = button(preview(index), null, { className: "tile", title: data.names[index], index, siblings });
  node.classList.toggle("medoid", level.medoids?.[level.labels[index]] === index && groupOf[index]?.members[0] === index);
  node.classList.toggle("selected", selected.has(index));
  node.classList.toggle("guessed", !data.assigned && statusOf(index) === "guessed");
  if (data.assigned) node.append(Object.assign(preview(index, "", MATCH), { className: "match" }));
  else node.append(make("span", { className: "check", title: "Select (x)" }));
  node.onclick = (event) => {
    const modified = event.ctrlKey || event.metaKey || event.shiftKey || event.target.matches(".check");
    const selecting = !data.assigned && node.closest("main") && (modified || (selected.size && event.detail));
    if (selecting) select(index, siblings, event.shiftKey);
    else view(index, siblings);
  };
  return node;
}

// Two rows of a group's images. If it has more, the last few shown are its furthest.
function tiles(members, rows = 2, withFurthest = true) {
  const node = grid(data.assigned ? "grid pairs" : "grid");
  const side = (innerWidth > 600 ? 78 : 62) * (data.assigned ? 2 : 1);
  const across = Math.max(1, Math.floor(($("#clusters").clientWidth - 24) / side));
  const room = across * Math.max(rows, Math.ceil(15 / across));
  const far = withFurthest && members.length > room ? members.slice(-FURTHEST) : [];
  const render = (index) => Object.assign(tile(index, members), { tabIndex: -1 });
  const more = paged(node, members.slice(0, members.length - far.length), room - far.length, 300, "images", render);
  const last = far.map(render);
  last.forEach((each) => each.classList.add("far"));
  node.append(...last);
  more.addEventListener("click", () => node.append(...last));
  node.firstChild.tabIndex = 0;
  return [node, more];
}

const card = (heading, body, properties = {}) =>
  make("article", { className: "card", ...properties }, make("div", { className: "heading" }, ...heading), ...body);
const sizeOf = (shown, all) => make("span", {}, (shown < all ? `${count(shown)} of ` : "") + images(all));
const isMixed = (group) => !group.name && level.mixed.includes(group.number);

function separation(group) {
  if (group.edited || data.assigned) return "";
  const share = level.separation[group.number];
  const tone = share >= 900 && !isMixed(group) ? "good" : share >= 750 ? "fair" : "poor";
  const bar = make("i", { style: `--share: ${percent(share)}; --tone: var(--${tone})` });
  return make("span", { className: "separation" }, bar, `${percent(share)} separation`);
}

function groupCard({ group, shown }) {
  const heading = [make("h3", {}, group.title), sizeOf(shown.length, group.members.length), separation(group)];
  if (isMixed(group)) heading.push(make("span", { className: "flag" }, "May hold several kinds"));
  if (!data.assigned) {
    const guesses = guessesIn(group).length;
    heading.push(make("div", { className: "actions" },
      ...(guesses ? [button(`Confirm ${count(guesses)}…`, () => askConfirm(group), { title: "c", className: "primary" })] : []),
      button(group.name ? "Rename" : "Name", () => askName(group), { title: "n" }),
      button("Merge…", () => askMerge(group), { title: "m" }),
      button("Split", () => split(group), { title: "s" }),
      button("Select all", () => selectAll(shown), { title: "a" })));
  }
  return card(heading, tiles(shown), { group, shown });
}

function mosaic(members) {
  const picks = new Set([0, 1, 2, 3].map((quarter) => members[Math.floor((quarter * members.length) / 4)]));
  return make("span", { className: "mosaic" }, ...[...picks].map((index) => preview(index, "")));
}

function groupTile(group, onclick) {
  const caption = make("span", { className: "caption" }, make("b", {}, group.title), count(group.members.length));
  const node = button("", onclick, { className: "group", title: group.title, group });
  node.classList.toggle("named", Boolean(group.name));
  node.classList.toggle("mixed", isMixed(group));
  node.append(mosaic(group.members), caption);
  return node;
}

function mergeCard({ a, b, n }) {
  const side = (group) => make("div", {}, make("h3", {}, group.title), make("span", {}, images(group.members.length)),
    make("div", { className: "strip" }, ...group.members.slice(0, 4).map((index) => preview(index, ""))));
  const action = button("Merge", () => merge(b, a), { title: `${counted(n, "neighbour link")} between them` });
  return make("article", { className: "card pair" }, side(a), action, side(b));
}

function duplicateCard([title, copies]) {
  const kinds = { best: "Best to keep", identical: "Identical file", near: "Near-copy", version: "Version" };
  const [members, list] = [copies.map(([index]) => index), make("div")];
  const more = paged(list, copies, 6, 100, "images", ([index, width, height, bytes, kind]) =>
    make("div", { className: `copy ${kind}` }, tile(index, members), make("div", {},
      make("b", {}, kinds[kind]), make("div", {}, data.names[index]),
      make("small", {}, bytes ? `${width}×${height} pixels · ${count(bytes)} bytes` : ""))));
  return card([make("h3", {}, title), sizeOf(copies.length, copies.length)], [list, more]);
}

function fill(section, items, first, noun, render) {
  const list = $(`${section} .list`);
  list.replaceChildren();
  $(`${section} > .more`)?.remove();
  list.after(paged(list, items, first, Math.max(first, 12), noun, render));
  if (!items.length) list.append(make("p", { className: "empty" }, "None."));
}

const cardOf = (group) => [...$("#clusters .list").children].find((node) => node.group?.key === group.key);

function goTo(group) {
  if (!cardOf(group)) {
    opened.add(group.key);
    render();
  }
  cardOf(group)?.scrollIntoView();
  cardOf(group)?.querySelector(".tile").focus({ preventScroll: true });
}

function render() {
  const query = $("#filter").value.trim().toLowerCase();
  const passes = (index) => showing === "all" || (showing === "new" ? fresh.has(index) : statusOf(index) === showing);
  const matches = (index) => passes(index) && lowerNames[index].includes(query);
  const within = (group) => group.members.filter(group.title.toLowerCase().includes(query) ? passes : matches);
  nearScreen.disconnect();
  const rows = groups.map((group) => ({ group, shown: within(group) })).filter((row) => row.shown.length);
  fill("#overview", rows, 120, "groups", ({ group }) => Object.assign(groupTile(group, () => goTo(group)), { tabIndex: -1 }));
  if (rows.length) $("#overview .list").firstChild.tabIndex = 0;
  const early = rows.filter((row, at) => at < 40 || opened.has(row.group.key));
  fill("#clusters", [...new Set([...early, ...rows])], early.length, "clusters", groupCard);
  const apart = outliers.filter(matches);
  fill("#outliers", apart.length ? [apart] : [], 1, "", (shown) => card([
    sizeOf(shown.length, outliers.length),
    make("div", { className: "actions", hidden: data.assigned }, button("Select all", () => selectAll(shown), { title: "a" })),
  ], tiles(shown, 2, false), { shown }));
  if (!data.assigned) {
    fill("#merges", likelyMerges().slice(0, 100), 4, "pairs", mergeCard);
    const open = (index) => groupOf[index] && !given.get(index) && sureness(index) >= 0 && sureness(index) < 900;
    const doubts = [...data.names.keys()].filter((index) => open(index) && matches(index));
    doubts.sort((a, b) => sureness(a) - sureness(b));
    fill("#doubts", doubts.length ? [doubts] : [], 1, "", (shown) => make("article", { className: "card" }, ...tiles(shown, 2, false)));
    for (const kind of ["duplicates", "versions"]) {
      const titled = data[kind].map((copies, at) => [kind === "versions" ? "One picture" : `Group ${at}`, copies]);
      fill(`#${kind}`, titled.filter(([, each]) => each.some(([index]) => matches(index))), 12, "groups", duplicateCard);
    }
  }
  const skipped = data.skipped.filter(([name]) => name.toLowerCase().includes(query));
  const fileCard = ([name, fact]) => make("div", { className: "card file", tabIndex: -1 }, make("span", {}, name), make("span", {}, fact));
  fill("#skipped", skipped, 100, "files", fileCard);
  fill("#unmatched", data.unmatched.map(([file, name]) => [file, deniedIn(name) ? `not ${deniedIn(name)}` : name]), 100, "names", fileCard);
  const found = rows.reduce((sum, row) => sum + row.shown.length, apart.length);
  $("#unmatched").hidden = !data.unmatched.length;
  listed = () => [...rows.flatMap((row) => row.shown), ...apart];
  $("#matches").textContent = query || showing !== "all" ? `${count(found)} of ${images(data.names.length)}` : "";
}

function showEdits() {
  const kept = remember();
  if (live) {
    const status = failure ? `not stored: ${failure.message}` : state.edits.length ? "storing…" : "stored";
    $("#editing").hidden = !lastEdit && !state.edits.length;
    $("#editing").classList.toggle("failed", Boolean(failure));
    $("#last-edit").textContent = `${lastEdit || "Edits"} · ${status}`;
    [$("#save").hidden, $("#undo").disabled] = [!failure, !undone.length];
    return;
  }
  $("#editing").hidden = !state.edits.length && state.saved === "[]";
  const unsaved = state.saved !== JSON.stringify(state.edits);
  const status = !unsaved ? "saved" : kept ? "not yet saved" : "save before you leave";
  $("#last-edit").textContent = `${state.edits.at(-1)?.[0] ?? "Undone"} · ${counted(state.edits.length, "edit")}, ${status}`;
}

function showProgress() {
  const totals = { all: data.names.length, confirmed: 0, guessed: 0, unnamed: 0, new: fresh.size };
  for (let index = 0; index < totals.all; index++) totals[statusOf(index)]++;
  for (const node of document.querySelectorAll("#statuses button")) {
    node.lastChild.textContent = count(totals[node.value]);
    node.ariaPressed = String(node.value === showing);
  }
  for (const part of $("#progress").children) part.style.flexGrow = totals[part.className];
  $("#confirm-next").hidden = !totals.guessed || data.assigned;
}

// Draws everything anew. The keyboard stays in the section where it was, at the group of `index`.
function refresh(index) {
  const section = lastFocus?.closest("section")?.id;
  regroup();
  if (groupOf[index]) opened.add(groupOf[index].key);
  for (const [noun, n] of [["cluster", groups.length], ["outlier", outliers.length]]) {
    $(`#${noun}-count`).textContent = count(n);
    $(`#${noun}-noun`).textContent = n === 1 ? noun : `${noun}s`;
  }
  $("#levels").querySelectorAll("button").forEach((each, at) => each.setAttribute("aria-pressed", at === state.level));
  render();
  showSelection();
  showEdits();
  showProgress();
  drawGraph();
  if (index === undefined || !section) return;
  const own = [...document.querySelectorAll(`#${section} .list > *`)].find((node) => node.group && node.group.key === groupOf[index]?.key);
  const target = own?.querySelector(".tile") ?? own ?? $(`#${section} .list button`);
  target?.focus({ preventScroll: !own });
}
