// What report.html does in place of the learner: it goes by the groups and the neighbours that it holds.
/** @import { Basics, Level, Numbers, Said, Step, StepRequest } from "../types.js" */
import { Grouping } from "../store/grouping.js";
import { grouped, isDenied, UNNAMED } from "../store/said.js";
import { folded, isReal } from "../store/words.js";

const TYPICAL = 12;
const MOST_FOUND = 200;
const NAMES_OFFERED = 9;
/** One or two images that were moved to a much larger group do not take their own along. */
const [FEW, LEAST_SHARE] = [3, 0.2];
const LEAST_PART = 1 / 12;

/**
 * A group keeps the name that the run gave it while that is in use. Or else it takes its commonest.
 * @param {Said} said @param {Basics} basics @returns {Said}
 */
export function withGuesses(said, { words, exampleNames, assigned }) {
  const { given, level } = said;
  const names = [...new Set([...said.names, ...level.names.filter(Boolean)])];
  const examples = [...given.keys()].filter((image) => given[image] >= 0);
  const byName = grouped(examples, (image) => names[given[image]]);
  /** @type {Map<number, { name: string, n: number }>} */
  const commonest = new Map();
  for (const [name, own] of byName) {
    for (const [label, { length: n }] of grouped(own, (image) => level.labels[image])) {
      const claims = n >= FEW || n >= LEAST_SHARE * own.length;
      if (claims && n > (commonest.get(label)?.n ?? 0)) commonest.set(label, { name, n });
    }
  }
  const codes = level.names.map((name, label) => {
    const stays = assigned || byName.has(name) || words.includes(name) || exampleNames.includes(name);
    return names.indexOf(stays ? name : (commonest.get(label)?.name ?? ""));
  });
  return { ...said, names, guessed: Int32Array.from(level.labels, (label) => codes[label] ?? UNNAMED) };
}

/** @param {Said} said @param {Numbers} neighbors @param {StepRequest} asked @returns {Step} */
export function nextStep(said, neighbors, { size, passed, skipped }) {
  const [grouping, aside, never] = [new Grouping(said), new Set(passed), new Set(skipped)];
  /** @param {number} image */
  const isOpen = (image) => grouping.standingOf(image) !== "confirmed" && !never.has(image);
  /** @param {number} image */
  const likeliest = (image) => {
    const near = nearest(image, neighbors, said.given.length).map((other) => grouping.groupOf(other));
    const names = new Set([...near, ...grouping.named].map((group) => group.name));
    return [...names].filter((name) => isReal(name) && !isDenied(said, image, name)).slice(0, NAMES_OFFERED);
  };
  const denied = new Set([...said.denied.values()].flatMap((images) => [...images]));
  for (const group of grouping.groups.filter((each) => !isReal(each.name))) {
    const members = [...group.members()];
    const images = members.filter((image) => isOpen(image) && !denied.has(image)).slice(0, Math.min(size, TYPICAL));
    if (images.length && !members.some((image) => aside.has(image))) {
      return { kind: "name", images, names: likeliest(images[0]) };
    }
  }
  for (const group of grouping.named) {
    const open = [...group.members()].filter((image) => isOpen(image) && !aside.has(image));
    const images = open.sort((a, b) => said.leads[b] - said.leads[a]).slice(0, size);
    if (images.length) return { kind: "check", images, names: [group.name] };
  }
  const image = said.given.findIndex((_, each) => isOpen(each));
  return image < 0
    ? { kind: "done", images: [], names: [] }
    : { kind: "ask", images: [image], names: likeliest(image) };
}

/**
 * The image, its neighbours, theirs, and so on.
 * @param {number} image
 * @param {Numbers} neighbors
 * @param {number} n
 */
export function nearest(image, neighbors, n) {
  const [found, width] = [new Set([image]), neighbors.length / n];
  for (const each of found) {
    for (const other of neighbors.subarray(width * each, width * (each + 1))) if (other >= 0) found.add(other);
    if (found.size >= MOST_FOUND) break;
  }
  return [...found];
}

/**
 * The parts at the first level that divides these images, apart from a few.
 * @param {number[]} images
 * @param {Level[]} levels
 */
export function finerParts(images, levels) {
  /** @param {number[]} part */
  const isLarge = (part) => part.length >= LEAST_PART * images.length;
  for (const { labels } of levels) {
    const [largest, ...rest] = [...grouped(images, (image) => labels[image]).values()].sort(
      (a, b) => b.length - a.length,
    );
    if (rest.some(isLarge)) return [largest.concat(...rest.filter((part) => !isLarge(part))), ...rest.filter(isLarge)];
  }
  return [];
}

/**
 * The groups as `-k` counts them: with any word or example's name that no image has.
 * @param {Said} said
 * @param {Basics} basics
 */
export function countWithWords(said, { words, exampleNames }) {
  const { groups } = new Grouping(said);
  const unused = new Set([...words, ...exampleNames].map(folded));
  for (const group of groups) unused.delete(folded(group.name));
  return groups.length + unused.size;
}
