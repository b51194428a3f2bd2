// Everything on the map, from the bottom up.

import { middleOf } from "./geometry.js";
import { colour, roomColour } from "./palette.js";

const HOUSE = "M-7 0L0 -7L7 0V7H-7Z";
const PIN = "M0 0L-5.6 -9A7 7 0 1 1 5.6 -9Z";
const DIAMOND = "M0 -5L5 0L0 5L-5 0Z";
const CROSS = "M-3.5 -3.5L3.5 3.5M3.5 -3.5L-3.5 3.5";
const BOLT = "M1.5 -6L-4 1H-0.5L-1.5 6L4 -1H0.5Z";
const TRIANGLE = "M0 -5L5 4H-5Z";
const POINTER = "M20 0L14 -4.5V4.5Z";
const PANE_WIDTH = 0.2; // metres; it hides the cells that the pane has in the map, which look like a drawn wall

const zoneColour = (keepOut) => (keepOut ? colour.danger : colour.scan);
const zoneStyle = (keepOut) => ({ closed: true, fill: `${zoneColour(keepOut)}${keepOut ? 30 : 14}`, stroke: zoneColour(keepOut), dash: [6, 5] });

export function drawScene(pen, scene, pose, sketch) {
  drawFloor(pen, scene);
  drawPanes(pen, scene.notes);
  if (pose) drawScan(pen, scene.scan, pose, Boolean(scene.rooms?.list.length));
  for (const zone of scene.notes.zones) drawZone(pen, zone);
  pen.line(pose ? [...scene.track, [pose.x, pose.y]] : scene.track, { stroke: `${colour.track}cc`, width: 2 });
  for (const mark of scene.notes.marks) if (mark.cause !== "pane") drawHazard(pen, mark);
  for (const { x, y, name, label } of scene.rooms?.list ?? []) pen.label([x, y], name, roomColour(label), 0);
  if (scene.mission) drawMission(pen, scene.mission, scene.notes.dock);
  if (scene.notes.dock) drawDock(pen, scene.notes.dock);
  pen.line(scene.path, { stroke: `${colour.path}30`, width: 8 });
  pen.line(scene.path, { stroke: colour.path, width: 2.5 });
  if (scene.goal) drawGoal(pen, scene.goal);
  for (const place of scene.notes.places) drawPlace(pen, place);
  if (pose) drawRobot(pen, scene.robot, pose);
  if (sketch) drawSketch(pen, sketch);
}

// Rooms reach under furniture, so their tints go only on cells that are known. The grid then fills in behind.
function drawFloor(pen, { map, tiles, rooms, coverage }) {
  const { context, camera } = pen;
  if (map) tiles.draw(context, camera, map.resolution);
  context.globalCompositeOperation = "source-atop";
  for (const layer of [rooms, coverage]) layer?.raster.draw(context, camera);
  context.globalCompositeOperation = "destination-over";
  drawGrid(pen);
  context.globalCompositeOperation = "source-over";
}

function drawGrid(pen) {
  const { camera } = pen;
  const step = 10 ** Math.ceil(Math.log10(16 / camera.scale));
  const [left, top] = camera.toMap([0, 0]);
  const [right, bottom] = camera.toMap([camera.width, camera.height]);
  const points = [];
  for (let x = Math.ceil(left / step) * step; x < right; x += step) points.push([x, top], [x, bottom], null);
  for (let y = Math.ceil(bottom / step) * step; y < top; y += step) points.push([left, y], [right, y], null);
  pen.line(points, { stroke: colour.grid, width: 1 });
}

function drawScan(pen, centimetres, pose, overTints) {
  const points = centimetres.map(([x, y]) => [x / 100, y / 100]);
  const centre = [pose.x, pose.y];
  const bearing = ([x, y]) => Math.atan2(y - pose.y, x - pose.x);
  // Where beams are missing, the lit area goes back to the robot: nothing was seen there.
  const lit = points.flatMap((point, index) => {
    const gap = bearing(point) - bearing(points.at(index - 1));
    return Math.cos(gap) < Math.cos(0.2) ? [centre, point] : [point];
  });
  pen.line(lit, { fill: pen.glow(centre, 6 * pen.camera.scale, `${colour.scan}${overTints ? 18 : 40}`) });
  pen.discs(points, Math.min(2, 0.8 + pen.camera.scale / 80), { fill: colour.scan });
}

function drawZone(pen, { name, corners, keep_out: keepOut = true }) {
  const { x, y } = middleOf(corners);
  pen.line(corners, zoneStyle(keepOut));
  pen.label([x, y], name, zoneColour(keepOut), 0);
}

function drawPanes(pen, { marks, strokes }) {
  const panes = marks.flatMap(({ cause, points }) => (cause === "pane" ? [...points, null] : []));
  if (!panes.length) return;
  pen.line(panes, { stroke: colour.floor, width: PANE_WIDTH * pen.camera.scale });
  for (const { tool, points, width } of strokes) if (tool !== "erase") pen.line(points, { stroke: colour.drawn, width: width * pen.camera.scale });
  pen.line(panes, { stroke: colour.hazard, width: 3, dash: [7, 6] });
}

// A guess is hollow.
function drawHazard(pen, { points, guess }) {
  const style = guess ? { fill: colour.void, stroke: colour.hazard } : { fill: colour.hazard, stroke: colour.void, width: 1 };
  for (const point of points) pen.symbol(point, TRIANGLE, style);
}

function drawMission(pen, { home, frontiers, unreachable }, dock) {
  if (home && !dock) pen.symbol(home, HOUSE, { fill: colour.panel, stroke: colour.track, width: 2 });
  pen.discs(frontiers, Math.min(11, 0.15 * pen.camera.scale), { fill: `${colour.frontier}30` });
  for (const point of frontiers) pen.symbol(point, DIAMOND, { fill: colour.frontier });
  for (const point of unreachable) pen.symbol(point, CROSS, { stroke: colour.muted, width: 2 });
}

function drawDock(pen, { x, y, theta }) {
  pen.discs([[x, y]], 10, { fill: colour.panel, stroke: colour.track, width: 2 });
  pen.symbol([x, y], BOLT, { fill: colour.track });
  if (theta !== null) pen.symbol([x, y], POINTER, { fill: colour.track }, theta);
}

function drawGoal(pen, { x, y, theta = null }) {
  pen.discs([[x, y]], 11, { fill: `${colour.path}30`, stroke: colour.path, width: 2 });
  pen.discs([[x, y]], 3.5, { fill: colour.path });
  if (theta !== null) pen.symbol([x, y], POINTER, { fill: colour.path }, theta);
}

function drawPlace(pen, { name, x, y }) {
  pen.symbol([x, y], PIN, { fill: colour.track, stroke: colour.void });
  if (name) pen.label([x, y], name, colour.text, 14);
}

// The body is drawn at its true size; the halo keeps it easy to find on a large map.
function drawRobot(pen, { radius, polygon }, { x, y, theta }) {
  const place = ([ahead, left]) => [
    x + ahead * Math.cos(theta) - left * Math.sin(theta),
    y + ahead * Math.sin(theta) + left * Math.cos(theta),
  ];
  const size = radius * pen.camera.scale;
  const body = { closed: true, fill: colour.robot };
  pen.discs([[x, y]], size + 11, { fill: `${colour.scan}28`, stroke: `${colour.scan}90`, width: 1 });
  if (polygon.length) pen.line(polygon.map(place), body);
  else pen.discs([[x, y]], size, body);
  const arrow = [[0.75, 0], [-0.5, 0.55], [-0.2, 0], [-0.5, -0.55]];
  pen.line(arrow.map(([ahead, left]) => place([ahead * radius, left * radius])), { fill: colour.void });
}

function drawSketch(pen, { corners, keepOut, place, goal, path, cut, stroke, chosen, marks = [] }) {
  if (chosen) {
    pen.discs(chosen.points, 12, { fill: `${colour.text}50` });
    if (chosen.cause === "pane") pen.line(chosen.points, { stroke: `${colour.text}50`, width: 10 });
    const { x, y } = middleOf(chosen.points);
    pen.label([x, y], chosen.id, colour.void, -26, colour.hazard);
  }
  if (corners) {
    pen.line(corners, zoneStyle(keepOut));
    pen.discs(corners, 4, { fill: zoneColour(keepOut) });
  }
  if (place) drawPlace(pen, place);
  if (goal) drawGoal(pen, goal);
  if (path ?? cut) {
    pen.line(path ?? cut, { stroke: path ? colour.path : colour.text, width: 2.5, dash: [2, 6] });
    pen.discs([(path ?? cut)[0], (path ?? cut).at(-1)], 4, { fill: path ? colour.path : colour.text });
  }
  if (stroke) {
    const tint = stroke.tool === "erase" ? `${colour.text}50` : colour.drawn;
    pen.line([stroke.points[0], ...stroke.points], { stroke: tint, width: stroke.width * pen.camera.scale });
  }
  for (const { x, y, mark } of marks) pen.label([x, y], mark, colour.void, -26, colour.path);
}
