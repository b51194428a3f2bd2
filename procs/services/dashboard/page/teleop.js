// Driving by keys, the stick or a gamepad. The velocity is repeated while it is held; the robot stops when that ends.

import { byId } from "./dom.js";
import { scene } from "./scene.js";

const REPEAT_MS = 100;
const DEAD_ZONE = 0.15;
const KEYS = {
  KeyW: ["forward", 1], ArrowUp: ["forward", 1], KeyS: ["forward", -1], ArrowDown: ["forward", -1],
  KeyA: ["turn", 1], ArrowLeft: ["turn", 1], KeyD: ["turn", -1], ArrowRight: ["turn", -1],
  KeyQ: ["left", 1], KeyE: ["left", -1],
};
const stick = byId("stick");
const held = new Set();
let grip = null; // { id, forward, turn } while the stick is held
let pad = null; // { forward, left, turn } while a gamepad's shoulder button is held
let timer = null;
let send;

export function setUpTeleop(sendVelocity) {
  send = sendVelocity;
  addEventListener("keydown", keyDown);
  addEventListener("keyup", (event) => held.delete(event.code) && update());
  // In each of these the release of a key would go unseen.
  for (const name of ["blur", "pagehide", "contextmenu"]) addEventListener(name, letGo);
  document.addEventListener("visibilitychange", letGo);
  stick.addEventListener("pointerdown", (event) => {
    stick.setPointerCapture(event.pointerId);
    grip = { id: event.pointerId };
    moveStick(event);
    update();
  });
  stick.addEventListener("pointermove", moveStick);
  stick.addEventListener("lostpointercapture", letGo);
  byId("power").addEventListener("pointerup", (event) => event.target.blur());
}

export function letGo() {
  held.clear();
  grip = pad = null;
  update();
}

// Like a key, a shoulder button that was down through a stop or a lost connection must be pressed again.
export function holdPad(velocity, justPressed) {
  if (!pad && !justPressed) return;
  pad = velocity ?? null;
  if (justPressed || !pad) update();
}

function keyDown(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return letGo();
  const [axis] = KEYS[event.code] ?? [];
  if (!axis || event.target.matches?.("input") || scene.replay || !scene.robot?.drives) return;
  if (axis === "left" && !scene.robot.strafes) return;
  event.preventDefault();
  // A key that was down through a stop or a lost connection must be pressed again.
  if (event.repeat) return;
  held.add(event.code);
  update();
}

function moveStick(event) {
  if (grip?.id !== event.pointerId) return;
  const box = stick.getBoundingClientRect();
  const reach = box.width * 0.4;
  const turn = (box.left + box.width / 2 - event.clientX) / reach;
  const forward = (box.top + box.height / 2 - event.clientY) / reach;
  const length = Math.max(1, Math.hypot(forward, turn));
  Object.assign(grip, { forward: forward / length, turn: turn / length });
  showKnob(grip);
}

function wanted() {
  const velocity = { forward: grip?.forward ?? 0, left: 0, turn: grip?.turn ?? 0, ...pad };
  for (const code of held) velocity[KEYS[code][0]] += KEYS[code][1];
  return velocity;
}

function update() {
  const wasDriving = timer !== null;
  const velocity = wanted();
  clearTimeout(timer);
  timer = grip || pad || held.size ? setTimeout(update, REPEAT_MS) : null;
  showKnob(velocity);
  if (!wasDriving && timer === null) return;
  const power = byId("power").valueAsNumber;
  const scaled = (value) => (Math.abs(value) < DEAD_ZONE ? 0 : Math.max(-1, Math.min(1, value)) * power);
  send({ forward: scaled(velocity.forward), left: scaled(velocity.left), turn: scaled(velocity.turn) });
}

function showKnob({ forward, turn }) {
  const reach = (stick.clientWidth * 0.3) / Math.max(1, Math.hypot(forward, turn));
  byId("knob").style.translate = `${-turn * reach}px ${-forward * reach}px`;
}
