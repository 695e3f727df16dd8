// One name for a group, or for two that are to be merged. It confirms only what it shows.
/** @import { Grouping } from "../store/grouping.js" */
/** @import { Store } from "../store/store.js" */
/** @import { Group } from "../types.js" */
import { h } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";
import { button, Modal, note } from "../parts/controls.js";
import { NameBox } from "../parts/name-box.js";
import { Sheet } from "../parts/sheet.js";
import { clearing, merging, moving, naming, typical } from "../store/edits.js";
import { keyOfName } from "../store/grouping.js";
import { isDenied } from "../store/said.js";
import { range, spread } from "../store/sections.js";
import { count, folded, isReal } from "../store/words.js";

const [TYPICAL, OF_EACH_MERGED, OF_THE_TARGET] = [12, 18, 4];

/**
 * Only what is confirmed stays in a merged group for sure, so a merge shows all parts of it.
 * @param {Grouping} grouping @param {Group[]} groups The first keeps its name, if it has one.
 */
function shownOf(grouping, groups) {
  if (groups.length === 1) return typical(grouping, groups[0], TYPICAL);
  return groups.flatMap((group, at) => {
    if (!at && isReal(group.name)) return typical(grouping, group, OF_THE_TARGET);
    const open = group.members().filter((image) => grouping.standingOf(image) !== "confirmed");
    return spread(open.length ? open : typical(grouping, group, OF_THE_TARGET), OF_EACH_MERGED);
  });
}

/** @param {{ store: Store, groups: Group[], moving: number[] }} props `moving` are to join them. */
export function Naming({ store, groups, moving: joining }) {
  const { grouping, basics } = store;
  const shown = useMemo(() => shownOf(grouping, groups), [groups]);
  const named = groups.filter((group) => isReal(group.name));
  const [marks, setMarks] = useState(new Set(shown.filter((image) => isDenied(grouping.said, image, named[0]?.name))));
  const anchor = useRef(/** @type {number | undefined} */ (undefined));
  const right = shown.filter((image) => !marks.has(image));

  /** @param {number} image @param {boolean} asRange */
  const mark = (image, asRange) => {
    const next = new Set([...marks, ...(asRange ? range(shown, anchor.current, image) : [image])]);
    if (!asRange && marks.has(image)) next.delete(image);
    anchor.current = image;
    setMarks(next);
  };
  /** @param {string} name */
  const answer = (name) => {
    if (!isReal(name)) return false;
    const [edit, move] = [
      naming(grouping, groups, name, right, [...marks]),
      moving(grouping, joining, name, groups[0]),
    ];
    const what = joining.length ? `${edit.what}, and moved ${count(joining.length)} there` : edit.what;
    store.edit({ ...edit, what, names: [...(edit.names ?? []), ...(move.names ?? [])] });
    if (groups.some((group) => group.key === store.filter.group)) store.narrow({ group: keyOfName(name) });
    return true;
  };
  const fixed = new Set([...basics.words, ...basics.exampleNames].map(folded));
  const staying = named.find((group) => fixed.has(folded(group.name)));
  const titles = groups.map((group) => group.title).join(" and ");
  const title =
    groups.length > 1 ? `Merge ${titles}` : joining.length ? `To move there, name ${titles}` : `Name ${titles}`;
  const hasConfirmed = groups.some((group) => group.confirmed);
  const clear = () => store.apply(clearing, [...groups[0].members()]);
  return h(
    Modal,
    { id: "naming", title, close: () => store.set({ dialog: null }) },
    note(
      "Click any that do not belong. ",
      hasConfirmed ? "All that you confirmed here get the name too. " : "Only these are confirmed. ",
      staying
        ? `“${staying.name}” comes from your words or your sorted folder, so guesses may stay under it.`
        : "The rest are guessed anew, and some may go elsewhere.",
    ),
    h(Sheet, { store, images: shown, verdictOf: (image) => (marks.has(image) ? "wrong" : "open"), mark }),
    h(
      NameBox,
      {
        store,
        question: groups,
        offered: [],
        initial: named[0]?.name,
        answer,
        labelOf: (name) =>
          groups.length > 1 || (name !== groups[0].name && grouping.withKey(keyOfName(name))) ? "Merge" : "Set name",
        placeholder: "Type a name",
      },
      groups.length > 1 && !named.length && button("Merge without a name", () => store.edit(merging(grouping, groups))),
      groups.length === 1 && groups[0].name && !joining.length && !staying && button("Clear name", clear),
    ),
  );
}
