// The map view: it redraws when something changed, and glides between frames.

import { Camera } from "./camera.js";
import { byId, press, setText } from "./dom.js";
import { drawScene } from "./layers.js";
import { Pen } from "./pen.js";
import { scene } from "./scene.js";

const GLIDE_MS = 90;
const ZOOM_STEP = 1.5;
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");
const canvas = byId("map");

export const camera = new Camera();
const pen = new Pen(canvas.getContext("2d"), camera);
let shownPose = null;
let sketch = null;
let scheduled = false;
let drawnAt = 0;

export function redraw() {
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
}

// What a tool is in the middle of drawing, or null.
export function showSketch(shape) {
  sketch = shape;
  redraw();
}

export function setUpView() {
  new ResizeObserver(redraw).observe(canvas);
  const buttons = {
    "zoom-in": () => camera.zoom(ZOOM_STEP),
    "zoom-out": () => camera.zoom(1 / ZOOM_STEP),
    fit: () => (camera.mode = "fit"),
    follow: () => (camera.mode = "follow"),
  };
  for (const [id, act] of Object.entries(buttons)) {
    byId(id).addEventListener("click", () => {
      act();
      redraw();
    });
  }
}

function draw(now) {
  const share = reducedMotion.matches ? 1 : 1 - Math.exp(-Math.min(now - drawnAt, 50) / GLIDE_MS);
  scheduled = false;
  drawnAt = now;
  clear();
  const robotMoving = glideRobot(share);
  const cameraMoving = camera.approach(scene.map?.bounds, shownPose, share);
  drawScene(pen, scene, shownPose, sketch);
  showScale();
  for (const mode of ["fit", "follow"]) press(byId(mode), camera.mode === mode);
  if (robotMoving || cameraMoving) redraw();
}

function clear() {
  camera.width = canvas.clientWidth;
  camera.height = canvas.clientHeight;
  const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  pen.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.context.clearRect(0, 0, camera.width, camera.height);
}

function glideRobot(share) {
  const { pose } = scene;
  if (!pose || !shownPose) {
    shownPose = pose && { ...pose };
    return false;
  }
  const turn = Math.atan2(Math.sin(pose.theta - shownPose.theta), Math.cos(pose.theta - shownPose.theta));
  shownPose.x += (pose.x - shownPose.x) * share;
  shownPose.y += (pose.y - shownPose.y) * share;
  shownPose.theta += turn * share;
  return Math.hypot(pose.x - shownPose.x, pose.y - shownPose.y) * camera.scale > 0.5 || Math.abs(turn) * (1 - share) > 0.03;
}

function showScale() {
  const metres = [100, 50, 20, 10, 5, 2, 1, 0.5, 0.2, 0.1].find((length) => length * camera.scale <= 120);
  setText(byId("scale-length"), `${metres} m`);
  byId("scale-bar").style.width = `${metres * camera.scale}px`;
}
