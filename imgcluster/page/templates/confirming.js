// Two ways to get through a folder: naming the image that settles most, and confirming guesses in bulk.
const BATCH = 48;
const skipped = [];
let answers = {};  // By key, for the image that is being asked about.

function nameNext() {
  answers = {};
  return afterEdits(async () => {
    const { image, names } = await request("question", { skipped });
    if (image === null) return closing(() => tell("No image is left to ask about."));
    const answer = (name) => {
      if (!answers.s) return;
      edit(name === NOWHERE ? "Rejected an image" : `Named an image ${name}`, [[name, [image]]]);
      nameNext();
    };
    answers = { s: () => skipped.push(image) && nameNext(), r: () => answer(NOWHERE), n: () => $("#next-up input").focus() };
    $("#next-up .list").replaceChildren(...names.map((name, at) => {
      const examples = groups.find((group) => group.name === name)?.members ?? [];
      const node = button("", (answers[at + 1] = () => answer(name)), { className: "choice" });
      node.append(mosaic(examples), make("kbd", {}, at + 1), make("span", {}, name));
      return node;
    }));
    $("#next-up form").onsubmit = (event) => {
      event.preventDefault();
      answer(typed($("#next-up input")));
    };
    $("#next-up h3").textContent = data.names[image];
    $("#next-up input").value = "";
    offerNames();
    if (!$("#next-up").open) $("#next-up").showModal();
    showPhoto($("#next-up .stage"), image);
    ($("#next-up .choice") ?? $("#next-up input")).focus();
  });
}

const guessesIn = (group) => group.members.filter((index) => statusOf(index) === "guessed");

// A batch at a time, the least sure first. What is marked as wrong is moved, and the rest confirmed.
function askConfirm(group) {
  const waiting = guessesIn(group).sort((a, b) => sureness(a) - sureness(b));
  if (!waiting.length) return;
  const [shown, wrong] = [waiting.slice(0, BATCH), new Set()];
  const label = () => ($("#confirm-shown").textContent = `Confirm ${count(shown.length - wrong.size)}${wrong.size ? `, move ${count(wrong.size)}…` : ""}`);
  $("#confirming h3").textContent = `Are these all ${group.name}?`;
  $("#confirming .grid").replaceChildren(...shown.map((index, at) => {
    const node = button(preview(index), null, { className: "tile", title: data.names[index], tabIndex: at ? -1 : 0, ariaPressed: "false" });
    node.onclick = () => {
      node.ariaPressed = String(!wrong.delete(index) && Boolean(wrong.add(index)));
      label();
    };
    return node;
  }));
  const confirm = (members) => closing(async () => {
    const right = members.filter((index) => !wrong.has(index));
    if (right.length) edit(`Confirmed ${images(right.length)}`, [[group.name, right]]);
    if (wrong.size) return askMove([...wrong]);
    if (live) await send();
    confirmNext(group.name);
  });
  $("#confirm-shown").onclick = () => confirm(shown);
  Object.assign($("#confirm-all"), { hidden: waiting.length <= BATCH, textContent: `Confirm all ${count(waiting.length)}`, onclick: () => confirm(waiting) });
  label();
  $("#confirming").showModal();
  $("#confirm-shown").focus();
}

function confirmNext(name) {
  const open = groups.filter((group) => guessesIn(group).length);
  if (open.length) askConfirm(open.find((group) => group.name === name) ?? open[0]);
}

$("#confirming .grid").replaceWith(grid("grid"));
$("#next-skip").onclick = () => answers.s?.();
$("#next-reject").onclick = () => answers.r?.();
