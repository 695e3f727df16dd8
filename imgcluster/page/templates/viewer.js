// The large view of one image.
const ZOOM_STEP = 2;
const placeOf = (index) => groupOf[index]?.title ?? "Outlier";

// The preview at once, and on a served page the original after it.
function showPhoto(stage, index) {
  const [img, frame, note] = [stage.querySelector("img"), stage.querySelector("i"), stage.nextElementSibling];
  URL.revokeObjectURL(img.original);
  Object.assign(img, { index, which: PHOTO, alt: data.names[index], original: null, onload: () => zoom(stage, 0) });
  stage.zoom = 1;
  note.textContent = "";
  showPreview(img);
  frame.hidden = !data.frames;
  if (data.frames) {
    const [left, top, right, bottom] = data.frames[index].map((value) => value / 10);
    frame.style.inset = `${top}% ${100 - right}% ${100 - bottom}% ${left}%`;
  }
  if (!live) return;
  request(`images/${index}`).then((blob) => {
    if (img.index === index) img.src = img.original = URL.createObjectURL(blob);
  }, (error) => img.index === index && (note.textContent = error.message));
}

// By some steps, around a point of the stage. At 1 the whole picture just fits.
function zoom(stage, steps, x = stage.clientWidth / 2, y = stage.clientHeight / 2) {
  const img = stage.querySelector("img");
  const fit = Math.min(stage.offsetWidth / img.naturalWidth / (data.assigned ? 2 : 1), stage.offsetHeight / img.naturalHeight);
  const [outer, before] = [stage.getBoundingClientRect(), img.getBoundingClientRect()];
  const [across, down] = [(outer.left + x - before.left) / before.width, (outer.top + y - before.top) / before.height];
  stage.zoom = Math.min(Math.max(stage.zoom * ZOOM_STEP ** steps, 1), Math.max(4, 4 / fit));
  const [width, height] = [img.naturalWidth, img.naturalHeight].map((side) => Math.floor(side * fit * stage.zoom));
  Object.assign(img.style, { width: `${width}px`, height: `${height}px` });
  stage.classList.toggle("zoomed", stage.zoom > 1);
  stage.scrollTo(across * width - x, down * height - y);
}

function zoomKeys(stage, event) {
  const steps = { "+": 1, "=": 1, "-": -1 }[event.key];
  if (steps && !event.ctrlKey && !event.metaKey) zoom(stage, steps);
  return steps;
}

for (const stage of document.querySelectorAll(".stage")) {
  stage.querySelector("img").onclick = (event) => {
    const { left, top } = stage.getBoundingClientRect();
    const actual = Math.log(event.target.naturalWidth / event.target.width) / Math.log(ZOOM_STEP);
    zoom(stage, stage.zoom > 1 ? -Infinity : Math.max(1, actual), event.clientX - left, event.clientY - top);
  };
}
$("#zoom-in").onclick = () => zoom($("#viewer .stage"), 1);
$("#zoom-out").onclick = () => zoom($("#viewer .stage"), -1);

function view(index, siblings) {
  const [group, facts] = [groupOf[index], [placeOf(index)]];
  if (!siblings.length) siblings = group?.members ?? outliers;
  if (level.medoids?.[level.labels[index]] === index) facts.push("its medoid");
  else if (level.distances[index] >= 0) {
    facts.push(`${decimal(level.distances[index])} from ${data.assigned ? `its closest match, ${data.matches[index]}` : "the medoid"}`);
  }
  if (statusOf(index) !== "unnamed") facts.push(statusOf(index));
  if (group && !given.get(index) && sureness(index) >= 0) facts.push(`confidence ${(sureness(index) / 1000).toFixed(2)}`);
  if (!$("#viewer").open) $("#viewer").showModal();
  showPhoto($("#viewer .stage"), index);
  if (data.assigned) showPreview(Object.assign($("#viewer-match"), { index, which: MATCH, alt: data.matches[index] }));
  $("#viewer-name").textContent = (data.folder ? `${data.folder}/` : "") + data.names[index];
  $("#viewer-facts").textContent = facts.join(" · ");
  const near = (data.neighbors?.[index] ?? []).filter((other) => other >= 0);
  $("#viewer-neighbors").replaceChildren(...near.map((other, at) => {
    const caption = `${decimal(data.neighborDistances[index][at])}\n${placeOf(other)}`;
    return make("figure", {}, tile(other), make("figcaption", {}, caption));
  }));
  for (const [selector, step] of [["#previous", -1], ["#next", 1]]) {
    const other = siblings[siblings.indexOf(index) + step];
    Object.assign($(selector), { disabled: other === undefined, onclick: () => other !== undefined && view(other, siblings) });
  }
  $("#viewer-move").onclick = () => askMove([index]);
  $("#viewer-reject").onclick = () => closing(() => reject([index]));
  if (!$("#viewer").contains(document.activeElement) || document.activeElement.disabled) $("#viewer .close").focus();
}
