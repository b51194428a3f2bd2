// The lists of what is marked on the map, of cautions and of processes.

import { order } from "./api.js";
import { start } from "./buttons.js";
import { byId, fromTemplate, label, sentence, setText } from "./dom.js";
import { explain, offerToRemove, removeMark } from "./marks.js";
import { roomColour } from "./palette.js";
import { ask } from "./prompt.js";
import { nameRoom } from "./rooms.js";
import { scene } from "./scene.js";
import { abandon } from "./tools.js";

const count = (items, noun) => `${items.length} ${noun}${items.length === 1 ? "" : "s"}`;
const visit = (name) => () => start(`Go to ${name}`, "/goal", { place: name });
const removal = (path, body) => () => order(path, body, "DELETE");

export function showNotes() {
  const { places, zones, dock, strokes, marks } = scene.notes;
  const rows = [
    dock && { kind: "dock", name: dock.name, go: () => start("Go home", "/home"), remove: removal("/dock") },
    ...places.map(({ name }) => ({ kind: "place", name, go: visit(name), remove: removal("/places", { name }) })),
    ...(scene.rooms?.list ?? []).map((room) => ({ kind: "room", name: room.name, go: visit(room.name), room })),
    ...zones.map(({ name, keep_out: keepOut = true }) => ({ kind: keepOut ? "zone" : "area", name, remove: removal("/zones", { name }) })),
    strokes.length && { kind: "wall", name: count(strokes, "drawn stroke"), remove: removal("/strokes", { only_drawn: true }) },
  ].filter(Boolean);
  showRows(byId("notes"), rows, noteRow, ({ kind, name, room }) => [kind, name, room?.label]);
  byId("no-notes").hidden = rows.length > 0;
  showRows(byId("marks"), marks, markRow, ({ id, why }) => [id, why]);
  byId("marked").hidden = !marks.length;
  byId("forget").hidden = marks.every(({ cause }) => cause === "pane");
}

// The rows are kept while `keyOf` finds them alike, so that a button does not vanish between its press and its release.
function showRows(list, items, makeRow, keyOf) {
  const key = JSON.stringify(items.map(keyOf));
  if (list.dataset.key !== key) list.replaceChildren(...items.map(makeRow));
  list.dataset.key = key;
}

function noteRow({ kind, name, go, remove, room }) {
  const row = fromTemplate("note-row");
  row.className = kind;
  row.querySelector("use").setAttribute("href", `/page/icons.svg#${kind}`);
  if (room) row.querySelector("svg").style.color = roomColour(room.label);
  setText(row.querySelector(".name"), name);
  const rename = room && (() => nameRoom(scene.rooms.list.find((each) => each.name === name)));
  return withButtons(row, name, { ".visit": ["Go to", go], ".rename": ["Rename", rename], ".remove": ["Remove", remove] });
}

function markRow(mark) {
  const row = fromTemplate("mark-row");
  row.querySelector("use").setAttribute("href", `/page/icons.svg#${mark.cause === "pane" ? "mirror" : "hazard"}`);
  setText(row.querySelector(".name"), mark.id);
  setText(row.querySelector(".why"), explain(mark));
  const show = () => {
    abandon();
    offerToRemove(scene.notes.marks.find(({ id }) => id === mark.id));
  };
  return withButtons(row, mark.id, { ".show": ["Show", show], ".remove": ["Remove", () => removeMark(mark)] });
}

function withButtons(row, name, actions) {
  for (const [selector, [verb, act]] of Object.entries(actions)) {
    const button = row.querySelector(selector);
    button.hidden = !act;
    label(button, `${verb} ${name}`);
    if (act) button.addEventListener("click", act);
  }
  return row;
}

export function offerToForgetHazards() {
  abandon();
  ask({ text: "The robot may drive there again. This cannot be undone.", action: "Forget hazards", submit: removal("/hazards") });
}

export function showCautions(cautions) {
  const rows = cautions.map((text) => Object.assign(document.createElement("li"), { textContent: sentence(text) }));
  byId("cautions").replaceChildren(...rows);
  byId("warnings").hidden = !rows.length;
  document.querySelector("nav [data-tab=health]").classList.toggle("cautioned", rows.length > 0);
}

export function showProcesses(processes) {
  const list = byId("processes");
  const names = Object.keys(processes);
  showRows(list, names, processRow, (name) => name);
  names.forEach((name, index) => {
    list.children[index].dataset.tone = { running: "good", unknown: "none" }[processes[name].state] ?? "bad";
    setText(list.children[index].querySelector(".load"), describe(processes[name]));
  });
  const down = names.filter((name) => !["running", "unknown"].includes(processes[name].state)).length;
  byId("health-summary").dataset.tone = down ? "bad" : "good";
  setText(byId("health-summary"), down ? `${down} not running` : names.length ? "all running" : "");
}

function processRow(name) {
  const row = fromTemplate("process-row");
  row.classList.toggle("fixed", name === "supervisor");
  setText(row.querySelector(".name"), name);
  label(row.querySelector("button"), `Restart ${name}`);
  row.querySelector("button").addEventListener("click", () => order("/restart", { process: name }));
  return row;
}

function describe({ state, restarts, cpu_percent: cpu, memory_mb: memory }) {
  const parts = restarts ? [`${restarts} restart${restarts > 1 ? "s" : ""}`] : [];
  if (state !== "running") return [...parts, state].join(" · ");
  if (cpu != null) parts.push(`${cpu.toFixed(1)} %`);
  if (memory != null) parts.push(`${memory.toFixed(0)} MB`);
  return parts.join(" · ") || state;
}
