// The user's edits. Each only gives names to images, as known.csv does, so it holds at every level.
const NOWHERE = "-1";
const deniedIn = (name) => (name.startsWith("\0") ? name.slice(1) : "");
const GOOD_PART = 0.15;
const HASH_LENGTH = 32;
const STORE = `imgcluster ${live?.view ?? data.id}`;
const UNSAVED = `imgcluster unsaved ${location.pathname}`;
const hashOf = (index) => data.hashes.slice(HASH_LENGTH * index, HASH_LENGTH * (index + 1)).replaceAll("-", "");
const pictureOf = (index) => `${hashOf(index)} ${data.boxes?.[index] ?? ""} `;
// An edit is [what it did, [[name, images], …]], where an empty name clears. A served page holds here
// only those that the server has not stored yet.
const state = { level: data.chosen, edits: [], saved: "[]" };
const stored = { given: data.given, guessed: null, leads: [] };
let level, given, groups, outliers, groupOf;

try {
  Object.assign(state, JSON.parse((live ? sessionStorage : localStorage).getItem(STORE)));
  if (!live) restoreUnsaved(JSON.parse(localStorage.getItem(UNSAVED)));
} catch { /* The browser keeps nothing for this page; remember() says so once that matters. */ }

// A later run numbers its images anew, so edits that were never saved reach it by their pictures.
function restoreUnsaved(earlier) {
  if (!earlier || earlier.store === STORE || data.assigned) return;
  const names = new Map(earlier.rows.flatMap(([picture, file, name]) => [[picture, name], [picture + file, name]]));
  const files = new Set(earlier.files);
  const before = new Map(data.given);
  const byName = new Map();
  data.names.forEach((file, index) => {
    const name = names.get(pictureOf(index) + file) ?? (files.has(file) ? undefined : names.get(pictureOf(index)));
    if (name === undefined || name === (before.get(index) ?? "") || !hashOf(index)) return;
    if (!byName.has(name)) byName.set(name, []);
    byName.get(name).push(index);
  });
  if (byName.size) state.edits.push(["Restored the edits that were not saved before the last run", [...byName]]);
}

function rememberUnsaved() {
  if (state.saved === JSON.stringify(state.edits)) return localStorage.removeItem(UNSAVED);
  const edited = new Map(state.edits.flatMap(([, changes]) => changes.flatMap(([name, members]) => members.map((index) => [index, name]))));
  const rows = [...edited].map(([index, name]) => [pictureOf(index), data.names[index], name]);
  // An identical file that was not edited must not take its twin's name.
  const pictures = new Set(rows.map(([picture]) => picture));
  const files = data.names.filter((_, index) => !edited.has(index) && pictures.has(pictureOf(index)));
  localStorage.setItem(UNSAVED, JSON.stringify({ store: STORE, rows, files }));
}

function remember() {
  try {
    (live ? sessionStorage : localStorage).setItem(STORE, JSON.stringify(state));
    if (!live) rememberUnsaved();
    return true;
  } catch {
    return false;
  }
}

// A name such as "Group 3" only keeps images together, and still waits for a real one.
const isReal = (name) => Boolean(name) && !/^Group \d+$/.test(name);
const isWord = (name) => data.words.some((word) => word.toLowerCase() === name?.toLowerCase());
const sureness = (index) => stored.leads[index] ?? level.confidence[index];
const statusOf = (index) => (isReal(given.get(index)) ? "confirmed" : isReal(groupOf[index]?.name) ? "guessed" : "unnamed");

const orders = new Map();
function centreFirst() {
  if (!orders.has(level)) {
    const medoids = new Set(level.medoids);
    const keys = level.distances.map((distance, index) => (medoids.has(index) ? -1 : distance < 0 ? 1e12 : distance));
    orders.set(level, [...keys.keys()].sort((a, b) => keys[a] - keys[b]));
  }
  return orders.get(level);
}

// Works out the groups that the chosen level and the edits make.
function regroup() {
  level = data.levels[state.level];
  given = new Map(stored.given);
  for (const [, changes] of state.edits) {
    for (const [name, members] of changes) for (const index of members) given.set(index, name);
  }
  const byKey = new Map();
  [outliers, groupOf] = [[], new Array(data.names.length)];
  for (const index of centreFirst()) {
    const number = level.labels[index];
    const name = given.get(index) ?? (stored.guessed ? stored.guessed.get(index) : level.names[number]) ?? "";
    if (name === NOWHERE || (!name && number < 0)) {
      outliers.push(index);
      continue;
    }
    const key = name ? `name ${name}` : number;
    if (!byKey.has(key)) byKey.set(key, { key, name, number, title: name || `Cluster ${number}`, members: [] });
    groupOf[index] = byKey.get(key);
    groupOf[index].members.push(index);
    groupOf[index].edited ||= number !== groupOf[index].number;
  }
  groups = [...byKey.values()].sort((a, b) => b.members.length - a.members.length || a.number - b.number);
}

// Copies and repeated shots follow a name that one of them gets, unless they have their own.
const seriesOf = new Map((data.series ?? []).flatMap((members) => members.map((index) => [index, members])));

function withSeries(changes) {
  const taken = new Set(changes.flatMap(([, members]) => members));
  return changes.map(([name, members]) => {
    const series = !name || name === NOWHERE ? [] : [...new Set(members.map((index) => seriesOf.get(index) ?? []))].flat();
    const following = series.filter((index) => !taken.has(index) && !given.get(index) && taken.add(index));
    return [name, members.concat(following)];
  });
}

const undone = [];  // On a served page: for each edit, the changes that take it back.

function edit(what, asked, focus = asked[0][1][0]) {
  const changes = withSeries(asked);
  const before = new Map();
  for (const index of changes.flatMap(([, members]) => members)) {
    const name = given.get(index) ?? "";
    if (!before.has(name)) before.set(name, []);
    before.get(name).push(index);
  }
  undone.push([`Undid: ${what}`, [...before]]);
  apply([what, changes], focus);
}

function apply(entry, focus) {
  state.edits.push(entry);
  lastEdit = entry[0];
  selected.clear();
  refresh(focus);
  if (live) send();
}

function undo() {
  const entry = (live ? undone : state.edits).pop();
  if (entry && live) apply(entry, entry[1][0][1][0]);
  else if (entry) refresh(entry[1][0][1][0]);
}

function freshNames(stem, n) {
  const taken = new Set([...groups.map((group) => group.name), ...given.values()]);
  const names = [];
  for (let at = 1; names.length < n; at++) if (!taken.has(`${stem} ${at}`)) names.push(`${stem} ${at}`);
  return names;
}

const nameOf = (...some) => some.find((group) => group?.name)?.name ?? freshNames("Group", 1)[0];

// A new name for a group leaves its guesses as guesses. The keyboard goes on to the next unnamed group.
function rename(group, name) {
  if (name === group.name) return;
  const at = groups.findIndex((each) => each.key === group.key);
  const waiting = [...groups.slice(at + 1), ...groups.slice(0, at)].find((each) => !isReal(each.name));
  // A word and the examples of a sorted folder keep their name, and would take the guesses back.
  const stays = data.exampleNames.includes(group.name) || isWord(group.name);
  const members = live && isReal(group.name) && !stays ? group.members.filter((index) => given.get(index)) : group.members;
  edit(`Named ${name}`, [[name, members]], (isReal(group.name) ? group : waiting ?? group).members[0]);
}

// A word would only give its name again.
function clearNames(members) {
  const byWord = (index) => !given.get(index) && isWord(groupOf[index]?.name);
  const [guessed, own] = [members.filter(byWord), members.filter((index) => !byWord(index))];
  const word = groupOf[guessed[0]]?.name;
  if (own.length) edit(`Cleared the names of ${images(own.length)}`, [["", own]]);
  if (word) tell(`The word ${word} names ${images(guessed.length)} of these. Move or reject them, or take it out of your words.`);
}

function merge(a, b) {
  edit(`Merged ${a.title} and ${b.title}`, [[nameOf(b, a), [...b.members, ...a.members]]]);
}

// The parts of a group at the first finer level that divides it, apart from a few images.
function partsOf(group) {
  for (const finer of data.levels.slice(state.level)) {
    const byLabel = new Map();
    for (const index of group.members) {
      if (!byLabel.has(finer.labels[index])) byLabel.set(finer.labels[index], []);
      byLabel.get(finer.labels[index]).push(index);
    }
    const [largest, ...rest] = [...byLabel.values()].sort((a, b) => b.length - a.length);
    const large = (part) => part.length >= group.members.length / 12;
    if (rest.some(large)) return [largest.concat(rest.filter((part) => !large(part)).flat()), ...rest.filter(large)];
  }
  return [];
}

async function split(group) {
  tell(`Splitting ${group.title}…`);
  const afresh = live ? (await request("parts", { images: group.members }).catch(tell))?.parts : [];
  if (!afresh) return;
  const parts = afresh.length > 1 ? afresh : partsOf(group);
  const names = freshNames(isReal(group.name) ? group.name : "Group", parts.length);
  tell(parts.length ? "" : `Nothing divides ${group.title}. Select images and move them.`);
  if (parts.length) edit(`Split ${group.title}`, parts.map((part, at) => [names[at], part]));
}

// To a group, or to the one with this name.
function move(members, group, name = nameOf(group)) {
  const moving = new Set(members);
  const changes = [[name, group && !group.name ? [...members, ...group.members] : members]];
  // A new name would spread over the rest of an unnamed group on the next run, and so would one that
  // takes a good part of it. That rest gets a name of its own.
  const taken = (each) => each.members.filter((index) => moving.has(index)).length / each.members.length;
  const left = [...new Set(members.map((index) => groupOf[index]))]
    .filter((each) => each && each.key !== group?.key && !each.name && taken(each) < 1 && (!group || taken(each) > GOOD_PART));
  const names = freshNames("Group", left.length + 1).filter((each) => each !== name);
  left.forEach((each, at) => changes.push([names[at], each.members.filter((index) => !moving.has(index))]));
  edit(`Moved ${images(members.length)} to ${name}`, changes);
}

function reject(members) {
  if (members.filter((index) => groupOf[index]).length < data.names.length - outliers.length) {
    edit(`Rejected ${images(members.length)}`, [[NOWHERE, members]]);
  } else tell("At least one image must stay in a group.");
}

// The pairs of groups whose images are most often each other's neighbours. Two that both have a name
// were set apart on purpose.
function likelyMerges() {
  const places = new Map(groups.map((group, at) => [group, at]));
  const links = new Map();
  data.neighbors.forEach((near, index) => near.forEach((other) => {
    const [a, b] = [places.get(groupOf[index]), places.get(groupOf[other])];
    if (a === b || a === undefined || b === undefined) return;
    const pair = Math.min(a, b) * groups.length + Math.max(a, b);
    links.set(pair, (links.get(pair) ?? 0) + 1);
  }));
  const pairs = [...links].map(([pair, n]) => {
    const [a, b] = [groups[Math.floor(pair / groups.length)], groups[pair % groups.length]];
    return { a, b, n, pull: n / Math.sqrt(a.members.length * b.members.length) };
  });
  return pairs.filter(({ a, b, n }) => n > 2 && !(a.name && b.name)).sort((x, y) => y.pull - x.pull);
}

function knownTable() {
  // A spreadsheet runs a cell that starts with one of these; imgcluster takes the apostrophe off again.
  const cell = (text) => `"${text.replace(/^(?='*[=+@-])(?!-1$)/, "'").replaceAll('"', '""')}"`;
  // A row with no name says that one was taken off, and not lost.
  const before = new Map([...data.cleared.map((index) => [index, ""]), ...data.given]);
  // What stands in a table that the command names stays there alone, unless it was edited here.
  const elsewhere = new Set(live ? [] : data.borrowed);
  for (const [, changes] of state.edits) for (const [, members] of changes) for (const index of members) elsewhere.delete(index);
  const rows = [...new Map([...before, ...given])].filter(([index, name]) => (name || before.has(index)) && !elsewhere.has(index)).map(([index, name]) => [`./${data.files[index] ?? data.names[index]}`, name, data.boxes?.[index] ?? "", hashOf(index)]);
  // Denials come first, so that a name that was given here overrules one.
  const all = [...data.unmatched, ...data.kept, ...rows.sort()].map(([file, name, ...rest]) => (deniedIn(name) ? [file, "", ...rest, deniedIn(name)] : [file, name, ...rest, ""]));
  const lines = [["path", "name", "box", "hash", "not"], ...all];
  const used = [true, true, data.boxes || all.some(([, , box]) => box), true, all.some(([, , , , denied]) => denied)];
  return `\ufeff${lines.map((row) => row.filter((_, at) => used[at]).map(cell).join(",")).join("\r\n")}\r\n`;
}

function nextCommand() {
  const local = location.protocol === "file:";
  const windows = local ? /^\/[a-z]:/i.test(location.pathname) || Boolean(location.host) : navigator.userAgent.includes("Windows");
  const words = data.command.map((word) => (typeof word === "string" ? word : local ? placeOnDisk(word.path, location.href, windows) : word.stand_in));
  return words.map((word) => quoted(word, windows)).join(" ");
}

function placeOnDisk(path, page, windows) {
  const drive = /^[a-z]:/i.test(path);
  const url = new URL(drive ? "" : path.split("/").map(encodeURIComponent).join("/"), page);
  const place = drive ? path : (url.host ? `//${url.host}` : "") + decodeURIComponent(url.pathname);
  const trimmed = place.replace(/^\/(?=\w:)|(?<=[^:])\/$/g, "");
  return windows ? trimmed.replace(/:\/$/, ":/.").replaceAll("/", "\\") : trimmed;
}

// Double quotes are the ones that both of Windows' shells know.
function quoted(word, windows) {
  if (windows) return /^[\w:.\\/-]+$/.test(word) ? word : `"${word}"`;
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function save() {
  const href = URL.createObjectURL(new Blob([knownTable()], { type: "text/csv" }));
  make("a", { href, download: "known.csv" }).click();
  state.saved = JSON.stringify(state.edits);
  showEdits();
  $("#command").textContent = nextCommand();
  $("#copy").textContent = "Copy";
  $("#saved").showModal();
}
