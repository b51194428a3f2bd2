// The words and numbers round the map. Each part of a frame has the function that shows it.

import { byId, reveal, sentence, setText } from "./dom.js";
import { showCautions, showNotes, showProcesses } from "./lists.js";
import { scene } from "./scene.js";
import { confirmStop } from "./stop.js";

const page = document.body.classList;
const JOB_STATES = { explore: "exploring", cover: "covering", patrol: "patrolling", home: "returning" };
const figure = (value) => value.toFixed(value < 100 ? 1 : 0);
const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

export function showHeadline({ tone, title, reason, stopped = false, drives_on: drivesOn }) {
  byId("headline").dataset.tone = tone;
  setText(byId("title"), title);
  setText(byId("reason"), sentence(reason));
  setText(byId("release"), drivesOn ? "Resume and drive on" : "Resume");
  reveal(byId("release"), stopped);
  if (stopped) confirmStop();
  page.toggle("stopped", stopped);
  document.title = `${title} · Tandem`;
}

function showRobot({ name, maps, drives, plans, strafes, takes_hints: takesHints }) {
  setText(byId("robot-name"), name === "default" ? "" : name);
  page.toggle("unmapped", !maps);
  page.toggle("handheld", !drives);
  page.toggle("unplanned", !plans);
  setText(byId("driven-label"), drives ? "Driven" : "Carried");
  byId("strafe-keys").hidden = !strafes;
  document.querySelector("[data-tool=hint]").hidden = !takesHints;
}

function showMission(mission) {
  byId("pause").hidden = mission?.state === "paused";
  reveal(byId("carry-on"), mission?.state === "paused");
  for (const [id, state] of Object.entries(JOB_STATES)) byId(id).classList.toggle("running", mission?.state === state);
}

function showCoverage() {
  const { done_m2: done = 0, total_m2: total = 0 } = scene.coverage?.progress ?? {};
  byId("coverage").hidden = !total;
  Object.assign(byId("covered"), { max: total || 1, value: done });
  setText(byId("covered-text"), `Covered ${figure(done)} of ${figure(total)} m²`);
}

function showUndo(description) {
  byId("undo").hidden = !description;
  byId("undo").title = `Undo ${description}`;
}

function showMotion({ speed, driven }) {
  setText(byId("speed"), speed.toFixed(2));
  setText(byId("driven"), figure(driven));
}

function showBattery(battery) {
  byId("battery").title = battery ? "Battery" : "This base does not report its battery";
  byId("battery").dataset.tone = !battery ? "none" : battery.low ? "bad" : "good";
  setText(byId("volts"), battery ? describeBattery(battery) : "–");
}

function describeBattery({ volts, charge, low, charging }) {
  const level = charge === null ? `${volts.toFixed(1)} V` : `${Math.round(100 * charge)} %`;
  return charging ? `${level} charging` : low ? `${level} low` : level;
}

function showReplay(replay) {
  page.toggle("replaying", Boolean(replay));
  byId("replay").hidden = !replay;
  byId("source").hidden = !replay && !scene.robot.simulated;
  setText(byId("source"), replay ? "replay" : "simulated");
  if (!replay) return;
  Object.assign(byId("played"), { max: replay.length || 1, value: replay.position });
  setText(byId("replay-time"), `${minutes(replay.position)} / ${minutes(replay.length)} at ${replay.rate}×`);
}

const SHOW = {
  robot: showRobot,
  headline: showHeadline,
  mission: showMission,
  motion: showMotion,
  battery: showBattery,
  replay: showReplay,
  mapped: (area) => setText(byId("mapped"), figure(area)),
  coverage: showCoverage,
  undoable: showUndo,
  notes: showNotes,
  rooms: showNotes,
  cautions: showCautions,
  processes: showProcesses,
};

export function showFrame(frame) {
  for (const [part, show] of Object.entries(SHOW)) if (part in frame) show(frame[part]);
}
