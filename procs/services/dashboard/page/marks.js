// The tools that mark the map: zones, places, the dock, walls, the eraser, and a hint of where the robot is.
// One more explains the robot's own marks.

import { order } from "./api.js";
import { sentence, toast } from "./dom.js";
import { distance, distanceToLine, facing, rectangle } from "./geometry.js";
import { ask, closePrompt } from "./prompt.js";
import { scene } from "./scene.js";
import { camera, showSketch } from "./view.js";

const CLOSE_PX = 14;
const WALL_WIDTH = 0.1; // metres
const ERASER_PX = 24;
const [MIN_ERASER, MAX_ERASER] = [0.1, 2]; // metres
const MAX_STROKE_POINTS = 256;
let corners = [];
let stroke = null;

function addCorner(point, keepOut) {
  const near = (corner) => distance(corner, point) * camera.scale < CLOSE_PX;
  if (corners.length >= 3 && (near(corners[0]) || near(corners.at(-1)))) return nameZone(corners, keepOut);
  if (!corners.some(near)) corners.push(point);
  closePrompt();
  showSketch({ corners, keepOut });
}

function nameZone(outline, keepOut) {
  const noun = keepOut ? "Zone" : "Area";
  let number = 1;
  while (scene.notes.zones.some((zone) => zone.name.toLowerCase() === `${noun} ${number}`.toLowerCase())) number++;
  corners = [];
  showSketch({ corners: outline, keepOut });
  const submit = (name) => order("/zones", { name, corners: outline, keep_out: keepOut });
  ask({ name: `${noun} ${number}`, action: "Add", submit });
}

function zoneTool(keepOut) {
  return {
    advice: "Drag a box, or click each corner and then the first again",
    reset: () => (corners = []),
    tap: (point) => addCorner(point, keepOut),
    drag: (from, to) => showSketch({ corners: rectangle(from, to), keepOut }),
    drop: (from, to) => nameZone(rectangle(from, to), keepOut),
  };
}

function offerDock(pose, action = "Set dock") {
  showSketch({ goal: pose });
  ask({ action, submit: () => order("/dock", pose) });
}

// A point or, dragged, a point and a heading.
function poseTool(advice, use) {
  return {
    advice,
    tap: ([x, y]) => use({ x, y }),
    drag: (from, to) => showSketch({ goal: facing(from, to) }),
    drop: (from, to) => use(facing(from, to)),
  };
}

async function sendStroke(finished) {
  stroke = null;
  showSketch({ stroke: finished });
  await order("/strokes", finished);
  if (!stroke) showSketch(null);
}

function penTool(tool, advice) {
  const line = (from, to) => ({ tool, points: [from, to], width: WALL_WIDTH });
  return { advice, drag: (from, to) => showSketch({ stroke: line(from, to) }), drop: (from, to) => sendStroke(line(from, to)) };
}

const eraserStroke = (point) => ({ tool: "erase", points: [point], width: Math.min(Math.max(ERASER_PX / camera.scale, MIN_ERASER), MAX_ERASER) });

function rub(from, to) {
  stroke ??= eraserStroke(from);
  if (distance(stroke.points.at(-1), to) > stroke.width / 3) stroke.points.push(to);
  if (stroke.points.length > MAX_STROKE_POINTS) stroke.points = stroke.points.filter((_, index) => index % 2 === 0);
  showSketch({ stroke });
}

function eraseAt(point) {
  const isHit = ({ tool, points }) => tool !== "erase" && distanceToLine(point, points) * camera.scale < CLOSE_PX;
  const wall = scene.notes.strokes.findLast(isHit);
  if (wall) return order("/strokes", { id: wall.id }, "DELETE");
  return markAt(point) ? offerToRemove(markAt(point)) : sendStroke(eraserStroke(point));
}

// The nearest of the robot's marks, if one is in reach.
function markAt(point) {
  const gap = ({ cause, points }) => (cause === "pane" ? distanceToLine(point, points) : Math.min(...points.map((each) => distance(point, each))));
  return scene.notes.marks.filter((mark) => gap(mark) * camera.scale < CLOSE_PX).sort((a, b) => gap(a) - gap(b))[0];
}

export const explain = ({ why, guess }) => `${sentence(why)}. ${guess ? "A guess, which it checks again" : "It stands for good"}.`;
export const removeMark = ({ id }) => order("/marks", { id }, "DELETE");

export function offerToRemove(mark) {
  showSketch({ chosen: mark });
  ask({ text: `${mark.id}: ${explain(mark)}`, action: "Remove mark", submit: () => removeMark(mark) });
}

export const MARK_TOOLS = {
  zone: zoneTool(true),
  area: zoneTool(false),
  place: {
    advice: "Click the spot that you want to name",
    tap([x, y]) {
      showSketch({ place: { x, y } });
      ask({ name: "", action: "Add", submit: (name) => order("/places", { name, x, y }) });
    },
  },
  dock: {
    ...poseTool("Click the dock's spot, or drag from there the way the robot is to face", offerDock),
    once: true,
    reset: () => scene.pose && offerDock(scene.pose, "Set dock where the robot is"),
  },
  wall: penTool("wall", "Drag to draw a wall"),
  mirror: penTool("mirror", "Drag along a mirror, and the room that it showed leaves the map"),
  erase: {
    advice: "Rub out what is no longer there, or click a drawn wall",
    reset: () => (stroke = null),
    tap: eraseAt,
    drag: rub,
    drop: () => sendStroke(stroke),
  },
  marks: {
    advice: "Click an orange mark to see why it is there",
    tap: (point) => (markAt(point) ? offerToRemove(markAt(point)) : toast("There is no mark there", "bad")),
  },
  hint: poseTool("Click where the robot is, or drag from there the way it faces", (hint) => {
    showSketch(null);
    order("/hint", hint);
  }),
};
