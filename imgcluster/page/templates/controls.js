// The toolbar and the keyboard.
let lastFocus, typing;
$("main").addEventListener("focusin", (event) => (lastFocus = event.target));

$("#overview .list").replaceWith(grid("list groups"));
$("#picker .list").replaceWith(grid("list groups"));
$("#levels").hidden = data.levels.length < 2;
$("#levels").lastElementChild.before(...data.levels.map((option, at) => {
  const k = count(option.separation.length);
  return button(k, () => {
    if (live) return chooseLevel(at);
    state.level = at;
    refresh();
  }, { title: `${k} clusters` });
}));
for (const node of document.querySelectorAll("#statuses button")) {
  node.onclick = () => {
    showing = node.value;
    refresh();
  };
}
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
$("#unname-selected").onclick = () => clearNames([...selected]);
$("#confirm-next").onclick = () => confirmNext();
$("#message button").onclick = () => tell("");
$("#copy").onclick = async () => {
  getSelection().selectAllChildren($("#command"));
  const copied = await navigator.clipboard?.writeText($("#command").textContent).then(() => true, () => false);
  $("#copy").textContent = copied || document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
};
if (live) {
  $("#name-next").onclick = nameNext;
  $("#finish").onclick = finish;
  $("#reload").onclick = () => afterEdits(async () => location.reload());
  if (live.export) $("#export").onclick = exportNow;
}

function editKeys(event) {
  const focused = event.target.closest(".tile");
  const group = event.target.group ?? event.target.closest(".card")?.group;
  const chosen = selected.size ? [...selected] : focused ? [focused.index] : [];
  if (event.ctrlKey || event.metaKey) return { z: undo, s: live ? send : save, a: () => selectAll(listed()) };
  return {
    x: focused && (() => select(focused.index, focused.siblings, event.shiftKey)),
    n: group && (() => askName(group)),
    s: group && (() => split(group)),
    m: group && (() => askMerge(group)),
    v: chosen.length && (() => askMove(chosen)),
    r: chosen.length && (() => reject(chosen)),
    a: () => selectAll(event.target.closest(".card")?.shown ?? group?.members ?? listed()),
    c: () => confirmNext(group?.name),
    q: live && nameNext,
    u: undo,
    escape: clearSelection,
  };
}

function dialogKeys(event) {
  const stage = event.target.closest("dialog")?.querySelector(".stage");
  if (!stage || event.target.matches("input") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (zoomKeys(stage, event)) return stage.zoom > 1 && $("#viewer").open && stage.focus();
  const panning = event.target === stage && stage.zoom > 1;
  const steps = panning ? {} : { ArrowLeft: $("#previous").onclick, ArrowRight: $("#next").onclick };
  const action = ($("#next-up").open ? answers : steps)[event.key];
  if (!action) return;
  event.preventDefault();
  action();
}

document.onkeydown = (event) => {
  if ($("dialog[open]")) return dialogKeys(event);
  if (event.target.matches("input") || event.altKey) return;
  const action = { "/": () => $("#filter").focus(), ...(data.assigned ? {} : editKeys(event)) }[event.key.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  action();
};
window.onresize = drawGraph;
matchMedia("(prefers-color-scheme: dark)").onchange = drawGraph;
refresh();
if (live && state.edits.length) send();
$("#levels [aria-pressed=true]").scrollIntoView({ block: "nearest", inline: "center" });
