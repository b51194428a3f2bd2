// Mouse and fingers on the map: drag pans, wheel and pinch zoom, and the rest goes to the chosen tool.

import { byId, setText } from "./dom.js";
import { distance } from "./geometry.js";
import { abandon, activeTool, showMenu } from "./tools.js";
import { camera, redraw } from "./view.js";

const TAP_SLACK_PX = 6;
const canvas = byId("map");
const pointers = new Map();
let start = null;
let gesture = null; // "tap" until it becomes a "drag" or a "pinch"

const position = (event) => [event.offsetX, event.offsetY];
// To the millimetre, which keeps requests and saved notes short.
const inMap = (screen) => camera.toMap(screen).map((metres) => Math.round(metres * 1000) / 1000);

export function setUpGestures() {
  canvas.addEventListener("pointerdown", down);
  canvas.addEventListener("pointermove", move);
  canvas.addEventListener("pointerup", up);
  canvas.addEventListener("pointercancel", up);
  canvas.addEventListener("pointerleave", () => setText(byId("cursor"), ""));
  canvas.addEventListener("wheel", wheel, { passive: false });
}

function down(event) {
  if (event.button !== 0 || showMenu(false)) return;
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, position(event));
  start = { screen: position(event), map: inMap(position(event)) };
  if (gesture === "drag" && activeTool().drag) abandon();
  gesture = pointers.size === 1 ? "tap" : "pinch";
}

function move(event) {
  const [before, now] = [pointers.get(event.pointerId), position(event)];
  const [x, y] = inMap(now);
  setText(byId("cursor"), `x ${x.toFixed(2)}  y ${y.toFixed(2)}`);
  if (!before) return;
  pointers.set(event.pointerId, now);
  if (gesture === "tap" && distance(start.screen, now) > TAP_SLACK_PX) gesture = "drag";
  if (gesture === "pinch") pinch(event.pointerId, before, now);
  else if (gesture === "drag" && activeTool().drag) activeTool().drag(start.map, [x, y]);
  else if (gesture === "drag") camera.pan(now[0] - before[0], now[1] - before[1]);
  redraw();
}

function pinch(id, before, now) {
  const other = [...pointers].find(([otherId]) => otherId !== id)?.[1];
  if (!other) return;
  camera.zoom(Math.max(distance(now, other), 1) / Math.max(distance(before, other), 1), other);
  camera.pan((now[0] - before[0]) / 2, (now[1] - before[1]) / 2);
}

function up(event) {
  if (!pointers.delete(event.pointerId)) return;
  if (event.type === "pointercancel") abandon();
  else if (gesture === "tap") activeTool().tap?.(start.map);
  else if (gesture === "drag") activeTool().drop?.(start.map, inMap(position(event)));
  if (!pointers.size) gesture = null;
}

function wheel(event) {
  event.preventDefault();
  const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : event.deltaY * 30;
  camera.zoom(Math.exp(-pixels * (event.ctrlKey ? 0.01 : 0.002)), position(event));
  redraw();
}
