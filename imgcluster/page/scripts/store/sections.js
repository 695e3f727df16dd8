// The images that a filter lets through, under their headings.
/** @import { Filter, Group, Images, Parts, Section } from "../types.js" */
/** @import { Grouping } from "./grouping.js" */
import { grouped } from "./said.js";
import { folded } from "./words.js";

/** @type {Filter} */
export const EVERYTHING = { group: "", standing: "all", text: "", order: "typical", found: null };

/** @param {Filter} filter @returns {(keyof Parts)[]} */
export function partsFor({ text, standing, order }) {
  return [
    ...(text ? /** @type {const} */ (["names"]) : []),
    ...(standing === "new" ? /** @type {const} */ (["new"]) : []),
    ...(order === "date" ? /** @type {const} */ (["dates"]) : []),
  ];
}

/** @param {Grouping} grouping @param {Filter} filter @param {Partial<Parts>} parts @returns {Section[]} */
export function sectionsOf(grouping, filter, parts) {
  const only = grouping.withKey(filter.group);
  const groups = filter.group ? (only ? [only] : []) : [...grouping.groups, grouping.outliers];
  const passes = testFor(grouping, filter, parts);
  /** @type {Section[]} */
  let sections = groups.map((group) => ({ title: group.title, group, size: group.size, images: group.members }));
  if (filter.found) sections = [listing(filter.found.title, filter.found.images)];
  if (passes) sections = sections.map((x) => listing(x.title, [...x.images()].filter(passes), x.group));
  if (filter.order !== "typical") {
    const all = sections.flatMap((section) => [...section.images()]);
    sections = parts.dates && filter.order === "date" ? byMonth(all, parts.dates) : [unsure(grouping, all)];
  }
  return sections.filter((section) => section.size);
}

/** @param {string} title @param {Images} images @param {Group} [group] @returns {Section} */
const listing = (title, images, group) => ({ title, group, size: images.length, images: () => images });

/** @param {Grouping} grouping @param {Filter} filter @param {Partial<Parts>} parts */
function testFor(grouping, { text, standing }, parts) {
  if (!text && standing === "all") return null;
  const [sought, fresh] = [folded(text), new Set(standing === "new" ? parts.new : [])];
  const titled = new Set(grouping.bySlot.filter((group) => folded(group.title).includes(sought)));
  return (/** @type {number} */ image) => {
    const stands = standing === "all" || fresh.has(image) || grouping.standingOf(image) === standing;
    return stands && (titled.has(grouping.groupOf(image)) || folded(parts.names?.[image] ?? "").includes(sought));
  };
}

/** @param {Grouping} grouping @param {number[]} images */
function unsure(grouping, images) {
  const open = images.filter((image) => grouping.standingOf(image) !== "confirmed");
  const { leads } = grouping.said;
  return listing(
    "Not confirmed, the least sure first",
    open.sort((a, b) => leads[a] - leads[b]),
  );
}

/** @param {number[]} images @param {ArrayLike<number>} dates In seconds. */
function byMonth(images, dates) {
  const format = new Intl.DateTimeFormat("en", { year: "numeric", month: "long", timeZone: "UTC" });
  const months = grouped(
    images.sort((a, b) => dates[a] - dates[b]),
    (image) => dates[image] && new Date(1000 * dates[image]).toISOString().slice(0, 7),
  );
  return [...months].map(([month, own]) => listing(month ? format.format(1000 * dates[own[0]]) : "No date", own));
}

/**
 * From one image to another, both included; or only the second, if the first is not there.
 * @param {Images} images @param {number | undefined} from @param {number} to
 */
export function range(images, from, to) {
  const all = [...images];
  const ends = [all.indexOf(from ?? -1), all.indexOf(to)];
  return ends[0] < 0 ? [to] : all.slice(Math.min(...ends), Math.max(...ends) + 1);
}

/**
 * Up to n, at even steps from the first to the last.
 * @param {Images} images
 * @param {number} n
 */
export function spread(images, n) {
  const length = Math.min(n, images.length);
  return Array.from({ length }, (_, at) => images[Math.floor((at * images.length) / length)]);
}

/**
 * Where the cursor belongs after an edit: on its image, or if that has left its section, on the next
 * one that has stayed. So a key that is pressed again never hits an image in another group.
 * @param {Section[]} before @param {{ section: number, at: number }} place @param {Section[]} after
 */
export function samePlace(before, place, after) {
  const [{ title }, images] = [before[place.section], [...before[place.section].images()]];
  const section = after.findIndex((each) => each.title === title);
  if (section < 0) return { section: place.section, at: 0 };
  const places = new Map([...after[section].images()].map((image, at) => [image, at]));
  const staying = images.slice(place.at).find((image) => places.has(image));
  return { section, at: places.get(staying ?? -1) ?? places.size - 1 };
}
