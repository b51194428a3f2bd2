// The lists of places, zones, cautions and processes.

import { order } from "./api.js";
import { byId, fromTemplate, label, sentence, setText } from "./dom.js";

export function showNotes({ places, zones }) {
  const rows = [...places.map(({ name }) => noteRow("place", name)), ...zones.map(({ name }) => noteRow("zone", name))];
  byId("notes").replaceChildren(...rows);
  byId("no-notes").hidden = rows.length > 0;
}

function noteRow(kind, name) {
  const row = fromTemplate("note-row");
  const [visit, remove] = row.querySelectorAll("button");
  row.className = kind;
  row.querySelector("use").setAttribute("href", `/page/icons.svg#${kind}`);
  setText(row.querySelector(".name"), name);
  visit.hidden = kind !== "place";
  label(visit, `Go to ${name}`);
  visit.addEventListener("click", () => order("/goal", { place: name }));
  label(remove, `Remove ${name}`);
  remove.addEventListener("click", () => order(`/${kind}s`, { name }, "DELETE"));
  return row;
}

export function showCautions(cautions) {
  const rows = cautions.map((text) => Object.assign(document.createElement("li"), { textContent: sentence(text) }));
  byId("cautions").replaceChildren(...rows);
}

export function showProcesses(processes) {
  const list = byId("processes");
  const names = Object.keys(processes);
  // Rows are kept, so that a button does not vanish between its press and its release.
  if (list.dataset.names !== names.join()) list.replaceChildren(...names.map(processRow));
  list.dataset.names = names.join();
  names.forEach((name, index) => {
    list.children[index].dataset.tone = processes[name].state === "running" ? "good" : "bad";
    setText(list.children[index].querySelector(".load"), describe(processes[name]));
  });
  const down = names.filter((name) => processes[name].state !== "running").length;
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
