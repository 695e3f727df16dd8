// The edits that a user can make. A real name goes only to images that were shown or chosen.
// Where others must be held together, they get a placeholder, which confirms nothing.
/** @import { Edit, Group } from "../types.js" */
/** @import { Grouping } from "./grouping.js" */
import { givenName, grouped, NOWHERE } from "./said.js";
import { counted, isPlaceholder, isReal } from "./words.js";

const GOOD_PART = 0.15;

/** @param {unknown[]} some */
const images = (some) => counted(some.length, "image");

/** @param {Grouping} grouping @param {number} n */
function placeholders(grouping, n) {
  const names = [];
  for (let at = 1; names.length < n; at++) {
    if (!grouping.said.names.includes(`Group ${at}`)) names.push(`Group ${at}`);
  }
  return names;
}

/**
 * What to show of a group when its name is asked for.
 * @param {Grouping} grouping
 * @param {Group} group
 * @param {number} n
 */
export function typical(grouping, group, n) {
  const members = group.members();
  const sure = group.confirmed ? members.filter((x) => grouping.standingOf(x) === "confirmed") : members;
  return [...sure.subarray(0, n)];
}

/**
 * One name for some groups. What was confirmed in them stays so, and the unseen rest is guessed.
 * @param {Grouping} grouping @param {Group[]} groups @param {string} name
 * @param {number[]} right @param {number[]} wrong @returns {Edit}
 */
export function naming(grouping, groups, name, right, wrong) {
  const [said, marked] = [grouping.said, new Set(wrong)];
  const others = groups.filter((group) => group.name !== name);
  const given = others.flatMap((group) =>
    [...group.members()].filter((x) => group.name && givenName(said, x) === group.name),
  );
  const renamed = given.filter((image) => isReal(givenName(said, image)) && !marked.has(image));
  const named = new Set([...renamed, ...right]);
  /** @type {NonNullable<Edit["denials"]>} */
  const denials = [[name, wrong, true]];
  for (const old of said.names.includes(name) ? [] : others) {
    const denied = [...(said.denied.get(old.name) ?? [])].filter((image) => !named.has(image));
    if (old.confirmed) denials.push([old.name, denied, false], [name, denied, true]);
  }
  const former = others.find((group) => isReal(group.name))?.name;
  return {
    what: former ? `Renamed ${former} to ${name}: ${images([...named])}` : `Named ${images([...named])} ${name}`,
    names: [
      ["", given.filter((image) => !named.has(image))],
      [name, [...named]],
    ],
    denials,
  };
}

/** @param {Grouping} grouping @param {Group[]} groups @returns {Edit} */
export function merging(grouping, groups) {
  const name = groups.find((group) => group.name)?.name ?? placeholders(grouping, 1)[0];
  const what = `Merged ${groups.map((group) => group.title).join(" and ")}`;
  return { what, names: [[name, groups.flatMap((group) => [...group.members()])]] };
}

/** @param {Grouping} grouping @param {Group} group @param {number[][]} parts Those that leave it. @returns {Edit} */
export function splitting(grouping, group, parts) {
  const leaving = new Set(parts.flat());
  const rest = group.name ? [] : [...group.members()].filter((image) => !leaving.has(image));
  const held = rest.length ? [rest, ...parts] : parts;
  const names = placeholders(grouping, held.length);
  return { what: `Split ${group.title}`, names: held.map((part, at) => [names[at], part]) };
}

/**
 * A new name would spread over the rest of an unnamed group, and so would one that takes a good
 * part of it. That rest gets a placeholder.
 * @param {Grouping} grouping @param {number[]} moved @param {string} name @param {Group} [into] @returns {Edit}
 */
export function moving(grouping, moved, name, into) {
  const [isNew, leaving] = [!into && !grouping.said.names.includes(name), new Set(moved)];
  const rests = [];
  for (const [group, taken] of grouped(moved, (image) => grouping.groupOf(image))) {
    const spreads = isNew || taken.length > GOOD_PART * group.size;
    const isOpen = !group.name && group !== grouping.outliers && group.key !== into?.key;
    if (spreads && isOpen && taken.length < group.size) {
      rests.push([...group.members()].filter((image) => !leaving.has(image)));
    }
  }
  const names = placeholders(grouping, rests.length);
  /** @type {NonNullable<Edit["names"]>} */
  const held = rests.map((rest, at) => [names[at], rest]);
  return { what: `Moved ${images(moved)} to ${name}`, names: [[name, moved], ...held] };
}

/** @param {Grouping} grouping @param {number[]} chosen */
function byName(grouping, chosen) {
  return [...grouped(chosen, (image) => grouping.groupOf(image).name)].filter(([name]) => isReal(name));
}

/** @param {Grouping} grouping @param {number[]} chosen @returns {Edit} */
export function confirming(grouping, chosen) {
  const names = byName(grouping, chosen);
  if (!names.length) throw new Error("These have no name to confirm. Move them to a group that has one.");
  return { what: `Confirmed ${images(names.flatMap(([, own]) => own))}`, names };
}

/** @param {Grouping} grouping @param {number[]} chosen @returns {Edit} */
export function denying(grouping, chosen) {
  const names = byName(grouping, chosen);
  if (!names.length) throw new Error("These have no name to deny. Move or reject them.");
  const what = `Not ${names.map(([name]) => name).join(", ")}: ${images(names.flatMap(([, own]) => own))}`;
  return { what, denials: names.map(([name, own]) => [name, own, true]) };
}

/** @param {Grouping} grouping @param {number[]} chosen @returns {Edit} */
export function clearing(grouping, chosen) {
  const given = chosen.filter((image) => givenName(grouping.said, image));
  if (!given.length) throw new Error("You gave none of these a name. Against a guess, use Not this.");
  return { what: `Cleared the names of ${images(given)}`, names: [["", given]] };
}

/** @param {Grouping} grouping @param {number[]} chosen @returns {Edit} */
export function rejecting(grouping, chosen) {
  const inGroups = chosen.filter((image) => grouping.groupOf(image) !== grouping.outliers);
  if (inGroups.length >= grouping.slots.length - grouping.outliers.size) {
    throw new Error("At least one image must stay in a group.");
  }
  return { what: `Rejected ${images(chosen)}`, names: [[NOWHERE, chosen]] };
}

/**
 * For the images that have none yet.
 * @param {Grouping} grouping
 * @param {string[]} files
 * @returns {Edit}
 */
export function namingByFolders(grouping, files) {
  const open = [...files.keys()].filter((image) => grouping.standingOf(image) !== "confirmed");
  const folders = grouped(open, (image) => /^([^/\\]+)[/\\]/.exec(files[image])?.[1].trim().normalize() ?? "");
  const isOurs = (/** @type {string} */ name) => /^(outliers|cluster_[0-9]+|-1?)$/.test(name) || isPlaceholder(name);
  const names = [...folders].filter(([name]) => name && !isOurs(name));
  if (!names.length) throw new Error("No image without a name lies in a subfolder.");
  return { what: `Named ${images(names.flatMap(([, own]) => own))} after their subfolders`, names };
}
