// Driving by gamepad: the left stick drives while a shoulder button is held, and B stops.

import { byId } from "./dom.js";
import { scene } from "./scene.js";
import { stop } from "./stop.js";
import { holdPad } from "./teleop.js";

const POLL_MS = 50;
// Indices in the standard layout.
const STOP_BUTTON = 1;
const SHOULDER_BUTTONS = [4, 5];
const [TURN_AXIS, FORWARD_AXIS, SIDEWAYS_AXIS] = [0, 1, 2];
let timer = null;
let was = { holding: true, stopping: false };

export function setUpGamepad() {
  addEventListener("gamepadconnected", () => (timer ??= setInterval(poll, POLL_MS)));
}

function poll() {
  const pads = [...navigator.getGamepads()].filter((pad) => pad?.connected);
  const pad = pads.find((each) => SHOULDER_BUTTONS.some((index) => each.buttons[index]?.pressed));
  const now = { holding: Boolean(pad), stopping: pads.some((each) => each.buttons[STOP_BUTTON]?.pressed) };
  byId("pad-help").hidden = !pads.length;
  if (scene.robot?.drives && !scene.replay) {
    if (now.stopping && !was.stopping) stop();
    else holdPad(pad && velocityOf(pad), now.holding && !was.holding);
  }
  was = now;
}

function velocityOf({ axes, mapping }) {
  // On other layouts the third axis may be a trigger, which rests at its end.
  const left = scene.robot.strafes && mapping === "standard" ? -axes[SIDEWAYS_AXIS] : 0;
  return { forward: -(axes[FORWARD_AXIS] ?? 0), left, turn: -(axes[TURN_AXIS] ?? 0) };
}
