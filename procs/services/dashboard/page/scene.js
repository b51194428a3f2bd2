// What the page knows. A frame holds only the parts that changed.

import { colour, roomColour } from "./palette.js";
import { Raster } from "./raster.js";
import { Tiles } from "./tiles.js";

const COVERAGE_TINTS = [null, `${colour.path}1c`, `${colour.scan}70`]; // outside the job, to do, done
const roomTint = (label) => label && `${roomColour(label)}38`;

export const scene = {};

export function resetScene() {
  for (const part of Object.keys(scene)) delete scene[part];
  const notes = { places: [], zones: [], strokes: [], marks: [], dock: null };
  Object.assign(scene, { tiles: new Tiles(), track: [], scan: [], path: [], notes });
}

export function applyFrame({ tiles = [], track, ...parts }) {
  Object.assign(scene, parts, { heardAt: performance.now() });
  for (const tile of tiles) scene.tiles.put(tile);
  if (track) scene.track = scene.track.slice(0, track.start).concat(track.points);
  if (parts.rooms) scene.rooms.raster = new Raster(parts.rooms.raster, roomTint);
  if (parts.coverage) scene.coverage.raster = new Raster(parts.coverage.raster, (value) => COVERAGE_TINTS[value]);
}

export function roomAt(point) {
  return scene.rooms?.list.find(({ label }) => label === scene.rooms.raster.valueAt(point));
}

resetScene();
