// The large view of one image, and the questions that edits ask.
const placeOf = (index) => groupOf[index]?.title ?? "Outlier";

function view(index, siblings) {
  const [group, facts] = [groupOf[index], [placeOf(index)]];
  if (!siblings.length) siblings = group?.members ?? outliers;
  if (level.medoids?.[level.labels[index]] === index) facts.push("its medoid");
  else if (level.distances[index] >= 0) {
    facts.push(`${decimal(level.distances[index])} from ${data.assigned ? `its closest match, ${data.matches[index]}` : "the medoid"}`);
  }
  if (group && level.confidence[index] >= 0) facts.push(`${percent(level.confidence[index])} confidence`);
  showPreview(Object.assign($("#viewer-image"), { index, which: PHOTO, alt: data.names[index] }));
  if (data.assigned) showPreview(Object.assign($("#viewer-match"), { index, which: MATCH, alt: data.matches[index] }));
  if (data.frames) {
    const [left, top, right, bottom] = data.frames[index].map((value) => value / 10);
    $("#viewer-frame").style.inset = `${top}% ${100 - right}% ${100 - bottom}% ${left}%`;
  }
  $("#viewer-name").textContent = (data.folder ? `${data.folder}/` : "") + data.names[index];
  $("#viewer-facts").textContent = facts.join(" · ");
  const near = (data.neighbors?.[index] ?? []).filter((other) => other >= 0);
  $("#viewer-neighbors").replaceChildren(...near.map((other, at) => {
    const caption = `${decimal(data.neighborDistances[index][at])}\n${placeOf(other)}`;
    return make("figure", {}, tile(other), make("figcaption", {}, caption));
  }));
  for (const [selector, step] of [["#previous", -1], ["#next", 1]]) {
    const other = siblings[siblings.indexOf(index) + step];
    Object.assign($(selector), { disabled: other === undefined, onclick: () => view(other, siblings) });
  }
  $("#viewer-move").onclick = () => askMove([index]);
  $("#viewer-reject").onclick = () => closing(() => reject([index]));
  if (!$("#viewer").open) $("#viewer").showModal();
  if (!$("#viewer").contains(document.activeElement) || document.activeElement.disabled) $("#viewer .close").focus();
}

function closing(action) {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  action();
}

function askName(group) {
  const input = $("#naming input");
  input.value = group.name;
  $("#naming h3").textContent = `Name ${group.title}`;
  $("#naming .mosaic").replaceWith(mosaic(group.members));
  $("#naming datalist").replaceChildren(...groups.filter((each) => each.name).map((each) => make("option", { value: each.name })));
  $("#naming form").onsubmit = (event) => {
    event.preventDefault();
    closing(() => rename(group, input.value));
  };
  $("#naming").showModal();
  input.select();
}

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
const askMove = (members) => askGroup(`Move ${images(members.length)} to`, members, null, (group) => move(members, group));
