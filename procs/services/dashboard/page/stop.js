// The stop button and its release. A stop is sent both ways, and again, until the robot shows that it is latched.

import { order, orderMotion, request } from "./api.js";
import { byId, isTyping, sentence, setText, toast } from "./dom.js";
import { scene } from "./scene.js";

const ALARM_AFTER_MS = 1000;
const REPEAT_MS = 500;
const PATIENCE_MS = 5000; // a little longer than the robot takes to say that a stop failed
const NO_ANSWER = "The dashboard does not answer, so the robot may still be moving. Run tandemnav stop on it, or switch it off";

let sendByStream;
let letGo;
let presses = 0;
let unconfirmed = false;
let alarmTimer;

export function setUpStop(sendStop, releaseControls) {
  [sendByStream, letGo] = [sendStop, releaseControls];
  // On the press, not the release: that is sooner, and a second finger makes no click.
  byId("stop").addEventListener("pointerdown", stop);
  byId("stop").addEventListener("click", (event) => event.detail === 0 && stop());
  for (const name of ["keydown", "keyup"]) addEventListener(name, stopOnSpace);
  byId("release").addEventListener("click", () => orderMotion("/resume"));
}

export function stop() {
  letGo();
  presses++;
  sendByStream();
  if (!unconfirmed) repeatUntilConfirmed();
}

// Starts a goal or a job. Under a stop, the button that leads here says that it resumes; the old goal is dropped first.
export async function setOff(path, body, resume) {
  if (!resume) return orderMotion(path, body);
  const pressesBefore = presses;
  const unlessStopped = (...what) => presses === pressesBefore && orderMotion(...what);
  await order("/cancel");
  const started = (await unlessStopped("/resume")) && (await unlessStopped(path, body));
  // Some work cannot be cancelled, such as going home on a low battery. It must not go on in place of the new goal.
  if (!started) stop();
  return started;
}

async function repeatUntilConfirmed() {
  unconfirmed = true;
  alarmTimer = setTimeout(() => showAlarm(NO_ANSWER), ALARM_AFTER_MS);
  while (unconfirmed) {
    const response = await request("POST", "/estop", { patienceMs: PATIENCE_MS }).catch(() => null);
    const answer = await response?.json().catch(() => null);
    if (answer?.ok && answer.detail?.includes(", but ")) toast(answer.detail, "bad");
    if (answer?.ok) confirmStop();
    else if (answer && unconfirmed) showAlarm(answer.error);
    if (unconfirmed) await sleep(REPEAT_MS);
  }
}

export function confirmStop() {
  unconfirmed = false;
  clearTimeout(alarmTimer);
  byId("alarm").hidden = true;
}

function showAlarm(reason) {
  clearTimeout(alarmTimer);
  const connected = !document.body.classList.contains("offline") && performance.now() - scene.heardAt < ALARM_AFTER_MS;
  const text = reason === NO_ANSWER && connected ? "The motor process has not answered yet" : sentence(reason);
  setText(byId("alarm-reason"), `${text}. The page keeps trying.`);
  byId("alarm").hidden = false;
}

function stopOnSpace(event) {
  if (event.code !== "Space" || isTyping(event) || scene.replay || scene.robot?.drives === false) return;
  // Otherwise it would also press the focused button, which may be Resume.
  event.preventDefault();
  if (event.type === "keydown" && !event.repeat) stop();
}

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
