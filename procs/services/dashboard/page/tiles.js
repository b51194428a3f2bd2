// The map, as square tiles that the robot sends when they change.

import { colour, pixel } from "./palette.js";

const TILE = 64;
const PIXELS = [0, pixel(colour.floor), pixel(colour.wall), pixel(colour.drawn)];

export class Tiles {
  #tiles = new Map();

  // Each run is 4 × its length + its kind: 0 unknown, 1 free, 2 occupied, 3 drawn. Rows come from the top.
  put([column, row, runs]) {
    const image = new ImageData(TILE, TILE);
    const pixels = new Uint32Array(image.data.buffer);
    let start = 0;
    for (const run of runs) pixels.fill(PIXELS[run & 3], start, (start += run >> 2));
    const key = `${column},${row}`;
    const canvas = this.#tiles.get(key)?.canvas ?? Object.assign(document.createElement("canvas"), { width: TILE, height: TILE });
    canvas.getContext("2d").putImageData(image, 0, 0);
    this.#tiles.set(key, { column, row, canvas });
  }

  draw(context, camera, resolution) {
    const side = TILE * resolution;
    // Edges on whole device pixels leave no seams between the tiles.
    const corner = (column, row) =>
      camera.toScreen([column * side, row * side]).map((value) => Math.round(value * devicePixelRatio));
    context.save();
    context.resetTransform();
    context.imageSmoothingEnabled = camera.scale * resolution * devicePixelRatio < 1.5;
    for (const { column, row, canvas } of this.#tiles.values()) {
      const [left, top] = corner(column, row + 1);
      const [right, bottom] = corner(column + 1, row);
      if (right > 0 && bottom > 0 && left < context.canvas.width && top < context.canvas.height) {
        context.drawImage(canvas, left, top, right - left, bottom - top);
      }
    }
    context.restore();
  }
}
