// The words and numbers round the map. Each part of a frame has the function that shows it.

import { byId, press, sentence, setText } from "./dom.js";
import { showCautions, showNotes, showProcesses } from "./lists.js";
import { scene } from "./scene.js";

const page = document.body.classList;
const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

export function showHeadline({ tone, title, reason, stopped = false }) {
  byId("headline").dataset.tone = tone;
  setText(byId("title"), title);
  setText(byId("reason"), sentence(reason));
  byId("release").hidden = !stopped;
  page.toggle("stopped", stopped);
  document.title = `${title} · Tandem`;
}

function showRobot({ name, plans, strafes, takes_hints: takesHints }) {
  setText(byId("robot-name"), name === "default" ? "" : name);
  page.toggle("unplanned", !plans);
  byId("strafe-keys").hidden = !strafes;
  document.querySelector("[data-tool=hint]").hidden = !takesHints;
}

function showMission(mission) {
  setText(byId("mapped"), mission ? mission.mapped_m2.toFixed(mission.mapped_m2 < 100 ? 1 : 0) : "–");
  byId("pause").hidden = mission?.state === "paused";
  byId("carry-on").hidden = mission?.state !== "paused";
  press(byId("explore"), mission?.state === "exploring");
  press(byId("home"), mission?.state === "returning");
}

function showMotion({ speed, driven }) {
  setText(byId("speed"), speed.toFixed(2));
  setText(byId("driven"), driven.toFixed(driven < 100 ? 1 : 0));
}

function showBattery(battery) {
  byId("battery").title = battery ? "Battery" : "This base does not report its battery";
  byId("battery").dataset.tone = !battery ? "none" : battery.low ? "bad" : "good";
  setText(byId("volts"), battery ? `${battery.volts.toFixed(1)} V${battery.low ? " low" : ""}` : "–");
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
  notes: showNotes,
  cautions: showCautions,
  processes: showProcesses,
};

export function showFrame(frame) {
  for (const [part, show] of Object.entries(SHOW)) if (part in frame) show(frame[part]);
}
