// The questions that edits ask.
function closing(action) {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  action();
}

const typed = (input) => input.value.trim().normalize();

function askText(title, members, initial, chosen) {
  const input = $("#naming input");
  input.value = initial;
  $("#naming h3").textContent = title;
  $("#naming .mosaic").replaceWith(mosaic(members));
  $("#naming form").onsubmit = (event) => {
    event.preventDefault();
    closing(() => chosen(typed(input)));
  };
  Object.assign($("#unname"), { hidden: !initial, onclick: () => closing(() => clearNames(members)) });
  offerNames();
  $("#naming").showModal();
  input.select();
}

const offerNames = () => $("#known-names").replaceChildren(...groups.filter((each) => each.name).map((each) => make("option", { value: each.name })));
const askName = (group) => askText(`Name ${group.title}`, group.members, group.name, (name) => rename(group, name));

// Offers the groups, with those first that hold most of these images' neighbours.
function askGroup(title, members, except, chosen) {
  const pull = new Map();
  for (const index of members) {
    for (const other of data.neighbors[index]) pull.set(groupOf[other], (pull.get(groupOf[other]) ?? 0) + 1);
  }
  const ranked = groups.filter((group) => group !== except).sort((a, b) => (pull.get(b) ?? 0) - (pull.get(a) ?? 0));
  const [input, list] = [$("#picker input"), $("#picker .list")];
  input.value = "";
  input.oninput = () => {
    const fitting = ranked.filter((group) => group.title.toLowerCase().includes(input.value.trim().toLowerCase()));
    list.replaceChildren(...fitting.slice(0, 60).map((group) => groupTile(group, () => closing(() => chosen(group)))));
  };
  input.onkeydown = (event) => {
    if (!["Enter", "ArrowDown"].includes(event.key)) return;
    event.preventDefault();
    list.firstChild?.[event.key === "Enter" ? "click" : "focus"]();
  };
  input.oninput();
  Object.assign($("#new-group"), { hidden: Boolean(except), onclick: () => closing(() => chosen(null)) });
  $("#picker h3").textContent = title;
  $("#picker").showModal();
  input.focus();
}

const askMerge = (group) => askGroup(`Merge ${group.title} with`, group.members, group, (other) => merge(group, other));
const askNewGroup = (members) => askText(`Name the new group of ${images(members.length)}`, members, "", (name) => move(members, null, name));
const askMove = (members) => askGroup(`Move ${images(members.length)} to`, members, null, (group) => (group ? move(members, group) : askNewGroup(members)));
