// The toolbar and the keyboard.
let lastFocus, typing;
$("main").addEventListener("focusin", (event) => (lastFocus = event.target));

$("#overview .list").replaceWith(grid("list groups"));
$("#picker .list").replaceWith(grid("list groups"));
$("#levels").hidden = data.levels.length < 2;
$("#levels").lastElementChild.before(...data.levels.map((option, at) => {
  const k = count(option.separation.length);
  return button(k, () => {
    state.level = at;
    refresh();
  }, { title: `${k} clusters` });
}));
$("#filter").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(render, 120);
};
for (const dialog of document.querySelectorAll("dialog")) {
  dialog.addEventListener("click", (event) => event.target.matches("dialog, .close") && dialog.close());
}

function clearSelection() {
  selected.clear();
  showSelection();
}

$("#undo").onclick = undo;
$("#save").onclick = save;
$("#move").onclick = () => askMove([...selected]);
$("#reject").onclick = () => reject([...selected]);
$("#clear").onclick = clearSelection;

function editKeys(event) {
  const focused = event.target.closest(".tile");
  const group = event.target.group ?? event.target.closest(".card")?.group;
  const chosen = selected.size ? [...selected] : focused ? [focused.index] : [];
  if (event.ctrlKey || event.metaKey) return { z: undo, s: save };
  return {
    x: focused && (() => select(focused.index, focused.siblings, event.shiftKey)),
    n: group && (() => askName(group)),
    s: group && (() => split(group)),
    m: group && (() => askMerge(group)),
    v: chosen.length && (() => askMove(chosen)),
    r: chosen.length && (() => reject(chosen)),
    u: undo,
    escape: clearSelection,
  };
}

document.onkeydown = (event) => {
  if ($("dialog[open]")) {
    if (!$("#picker").open && $("#viewer").open) ({ ArrowLeft: $("#previous"), ArrowRight: $("#next") })[event.key]?.click();
    return;
  }
  if (event.target.matches("input") || event.altKey) return;
  const action = { "/": () => $("#filter").focus(), ...(data.assigned ? {} : editKeys(event)) }[event.key.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  action();
};
window.onresize = drawGraph;
matchMedia("(prefers-color-scheme: dark)").onchange = drawGraph;
refresh();
$("#levels [aria-pressed=true]").scrollIntoView({ block: "nearest", inline: "center" });
