// A served page stores each edit at once, and takes the groups that follow from the server.
const POLL_MS = 2000;
let version, sending, failure, ended;

async function request(path, body) {
  const options = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`${live.view}/${path}`, options).catch(() => null);
  if (!response) throw new Error("The review has ended, or cannot be reached.");
  if (response.ok) return response.headers.get("Content-Type").startsWith("image") ? response.blob() : response.json();
  const { error = response.statusText } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error), { refused: response.status === 400 });
}

const byImage = (lists) => lists.flatMap(([name, members]) => members.map((index) => [index, name]));

function adopt(answer) {
  Object.assign(stored, { given: byImage(answer.given), guessed: new Map(byImage(answer.guessed)), leads: answer.leads });
  [version, state.level, data.unmatched] = [answer.version, answer.level, answer.unmatched];
  $("#stale").hidden = !answer.stale;
  Object.assign($("#notice"), { hidden: !answer.notice, textContent: answer.notice });
}

// Draws the page again only if it would look otherwise, since that closes what was opened further.
function follow(answer) {
  const looks = () => JSON.stringify([state.level, groups.map((group) => [group.key, group.members, group.members.map(statusOf)])]);
  const before = looks();
  adopt(answer);
  regroup();
  if (looks() === before) return showEdits();
  const focused = document.activeElement.closest("main *");
  refresh(focused?.closest(".tile")?.index ?? (focused?.group ?? focused?.closest(".card")?.group)?.members[0]);
}

// Sends the waiting edits in order. One that cannot be stored just now waits, and is tried again.
function send() {
  sending ??= (async () => {
    while (state.edits.length) {
      try {
        const answer = await request("names", { changes: state.edits[0][1] });
        state.edits.shift();
        failure = null;
        follow(answer);
      } catch (error) {
        failure = error.refused ? null : error;
        if (failure) break;
        state.edits.shift();
        tell(error);
        refresh();
      }
    }
    showEdits();
  })().finally(() => (sending = null));
  return sending;
}

async function poll() {
  if (ended || sending || document.hidden) return;
  if (state.edits.length) return send();
  const asked = version;
  const answer = await request(`state?since=${asked}`).catch(() => ({}));
  if (answer.given && version === asked && !sending) follow(answer);
}

// Does something that needs every edit to be stored first.
async function afterEdits(action) {
  await send();
  return state.edits.length ? tell("First your edits must be stored.") : action().catch(tell);
}

const chooseLevel = (at) => afterEdits(async () => follow(await request("level", { level: at })));

function report(title, lines, onclose) {
  $("#outcome h3").textContent = title;
  $("#outcome .list").replaceChildren(...lines.map((line) => make("p", {}, line)));
  $("#outcome").onclose = onclose;
  $("#outcome").showModal();
}

const exportNow = () => afterEdits(async () => {
  tell("Clustering with your names, and exporting…");
  const done = await request("export", {});
  tell("");
  const line = `${counted(done.exported, "image")} placed, ${count(done.present)} already there, ${count(done.removed)} removed.`;
  report(`${live.export} is up to date`, [line, ...done.notes, ...done.left.map(([file, why]) => `${file}: ${why}`)], () => location.reload());
});

const finish = () => afterEdits(async () => {
  await request("finish", {});
  ended = true;
  report("Finished", ["Your names are in known.csv. The terminal now writes the table and the report. You can close this tab."], () => {
    document.body.inert = true;
  });
});

if (live) {
  adopt(JSON.parse($("#state").textContent));
  setInterval(poll, POLL_MS);
  document.addEventListener("visibilitychange", poll);
  window.addEventListener("beforeunload", (event) => state.edits.length && event.preventDefault());
}
