// What the page knows. A frame holds only the parts that changed.

import { Tiles } from "./tiles.js";

export const scene = {};

export function resetScene() {
  for (const part of Object.keys(scene)) delete scene[part];
  Object.assign(scene, { tiles: new Tiles(), track: [], scan: [], path: [], notes: { places: [], zones: [] } });
}

export function applyFrame({ tiles = [], track, ...parts }) {
  Object.assign(scene, parts);
  for (const tile of tiles) scene.tiles.put(tile);
  if (track) scene.track = scene.track.slice(0, track.start).concat(track.points);
}

resetScene();
