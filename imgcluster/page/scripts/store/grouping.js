// The groups that a level and the names make.
/** @import { Group, Said, Standing } from "../types.js" */
import { givenName, isDenied, REJECTED, UNNAMED } from "./said.js";
import { folded, isReal } from "./words.js";

export const OUTLIERS = "outliers";

/** @param {string} name */
export const keyOfName = (name) => `name ${name}`;

export class Grouping {
  /** @param {Said} said @param {Grouping} [before] At the same level, its groups keep their places. */
  constructor(said, before) {
    this.said = said;
    /** A name's own number; or past the names, a group of the level; or last, the outliers. */
    this.slots = slotsOf(said);
    this.bySlot = groupsOf(said, this.slots);
    this.outliers = this.bySlot[this.bySlot.length - 1];
    /** Without the outliers. At first, the largest comes first. */
    this.groups = this.bySlot.filter((group) => group.size && group !== this.outliers);
    this.groups.sort((a, b) => b.size - a.size);
    if (before) keepPlaces(this.groups, said, before);
    this.named = this.groups.filter((group) => isReal(group.name));
    const confirmed = this.bySlot.reduce((sum, group) => sum + group.confirmed, 0);
    const guessed = this.named.reduce((sum, group) => sum + group.size - group.confirmed, 0);
    /** @type {Record<Standing, number>} */
    this.totals = { confirmed, guessed, unnamed: said.given.length - confirmed - guessed };
  }

  /** @param {number} image */
  groupOf(image) {
    return this.bySlot[this.slots[image]];
  }

  /** @param {string} key */
  withKey(key) {
    return this.bySlot.find((group) => group.key === key && group.size);
  }

  /**
   * A rejection is settled too.
   * @param {number} image
   * @returns {Standing}
   */
  standingOf(image) {
    if (this.said.given[image] === REJECTED || isReal(givenName(this.said, image))) return "confirmed";
    return isReal(this.groupOf(image).name) ? "guessed" : "unnamed";
  }

  /**
   * The name in use that this text spells in any case, or else the text.
   * @param {string} text
   */
  spelled(text) {
    const name = text.trim().normalize();
    const names = this.said.names.filter((_, code) => this.bySlot[code].size);
    return names.includes(name) ? name : (this.said.names.find((x) => folded(x) === folded(name)) ?? name);
  }

  /** @param {Group} group */
  isMixed(group) {
    return !group.name && this.said.level.mixed.includes(group.number);
  }
}

/**
 * A new group follows the one that its first image was in.
 * @param {Group[]} groups
 * @param {Said} said
 * @param {Grouping} before
 */
function keepPlaces(groups, said, before) {
  if (before.said.levelNumber !== said.levelNumber) return;
  const places = new Map(before.groups.map((group, at) => [group.key, at]));
  /** @param {Group} group */
  const placeOf = (group) =>
    places.get(group.key) ?? (places.get(before.groupOf(group.members()[0]).key) ?? places.size) + 0.5;
  groups.sort((a, b) => placeOf(a) - placeOf(b));
}

/** @param {Said} said */
function slotsOf(said) {
  const { names, given, guessed, level } = said;
  const [slots, outliers] = [new Int32Array(given.length), names.length + level.separation.length];
  for (let image = 0; image < slots.length; image++) {
    const guess = guessed[image];
    if (given[image] !== UNNAMED) slots[image] = given[image] === REJECTED ? outliers : given[image];
    else if (guess >= 0 && !isDenied(said, image, names[guess])) slots[image] = guess;
    else slots[image] = level.labels[image] < 0 ? outliers : names.length + level.labels[image];
  }
  return slots;
}

/**
 * A counting sort. A group's members are put in order only when they are shown.
 * @param {Said} said
 * @param {Int32Array} slots
 * @returns {Group[]}
 */
function groupsOf({ names, given, level }, slots) {
  const nSlots = names.length + level.separation.length + 1;
  const [starts, nGiven] = [new Int32Array(nSlots + 1), new Int32Array(nSlots)];
  const numbers = new Int32Array(nSlots);
  for (let image = 0; image < slots.length; image++) {
    const slot = slots[image];
    if (!starts[slot + 1]++) numbers[slot] = level.labels[image];
    else if (numbers[slot] !== level.labels[image]) numbers[slot] = -1;
    if (given[image] !== UNNAMED) nGiven[slot]++;
  }
  for (let slot = 0; slot < nSlots; slot++) starts[slot + 1] += starts[slot];
  const [all, next] = [new Int32Array(slots.length), starts.slice()];
  for (let image = 0; image < slots.length; image++) all[next[slots[image]]++] = image;

  /** @param {number} image */
  const remoteness = (image) => {
    if (level.medoids[level.labels[image]] === image) return -1;
    return level.distances[image] < 0 ? 2 ** 31 : level.distances[image];
  };
  return Array.from({ length: nSlots }, (_, slot) => {
    const [name, isLast] = [names[slot] ?? "", slot === nSlots - 1];
    /** @type {Int32Array | undefined} */
    let sorted;
    return {
      key: isLast ? OUTLIERS : name ? keyOfName(name) : `number ${slot - names.length}`,
      name,
      title: isLast ? "Outliers" : name || `Unnamed ${slot - names.length}`,
      number: isLast ? -1 : numbers[slot],
      size: starts[slot + 1] - starts[slot],
      confirmed: isLast || isReal(name) ? nGiven[slot] : 0,
      members() {
        sorted ??= all.subarray(starts[slot], starts[slot + 1]).sort((a, b) => remoteness(a) - remoteness(b));
        return sorted;
      },
    };
  });
}

/**
 * The pairs of groups whose images are most often each other's neighbours. Two that both have a
 * name were set apart on purpose.
 * @param {Grouping} grouping @param {ArrayLike<number>} neighbors The same number for each image.
 */
export function likelyMerges({ slots, bySlot, outliers }, neighbors) {
  const width = neighbors.length / slots.length;
  /** @type {Map<number, number>} */
  const links = new Map();
  for (let at = 0; at < neighbors.length; at++) {
    const own = slots[Math.floor(at / width)];
    const other = slots[neighbors[at]] ?? own;
    const pair = Math.min(own, other) * bySlot.length + Math.max(own, other);
    if (own !== other) links.set(pair, (links.get(pair) ?? 0) + 1);
  }
  const pairs = [...links].map(([pair, n]) => {
    const [a, b] = [bySlot[Math.floor(pair / bySlot.length)], bySlot[pair % bySlot.length]];
    return { a, b, n, pull: n / Math.sqrt(a.size * b.size) };
  });
  const likely = pairs.filter(({ a, b, n }) => n > 2 && b !== outliers && !(a.name && b.name));
  return likely.sort((x, y) => y.pull - x.pull);
}
