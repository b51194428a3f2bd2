// A layer of one value for each cell of the map, as rooms and coverage come.

import { pixel } from "./palette.js";

export class Raster {
  // Each run is 256 × its length + its value, and rows come from the top. `tint(value)` is a colour, or null for none.
  constructor({ runs, ...place }, tint) {
    Object.assign(this, place);
    this.values = new Uint8Array(this.width * this.height);
    this.canvas = Object.assign(document.createElement("canvas"), { width: this.width, height: this.height });
    if (!this.values.length) return;
    const image = new ImageData(this.width, this.height);
    const pixels = new Uint32Array(image.data.buffer);
    const palette = Array.from({ length: 256 }, (_, value) => (tint(value) ? pixel(tint(value)) : 0));
    let start = 0;
    for (const run of runs) {
      const [value, end] = [run % 256, start + Math.floor(run / 256)];
      this.values.fill(value, start, end);
      pixels.fill(palette[value], start, end);
      start = end;
    }
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }

  valueAt([x, y]) {
    const column = Math.floor(x / this.resolution) - this.column;
    const row = this.height - 1 - (Math.floor(y / this.resolution) - this.row);
    return column >= 0 && column < this.width ? (this.values[row * this.width + column] ?? 0) : 0;
  }

  draw(context, camera) {
    if (!this.values.length) return;
    const [left, top] = camera.toScreen([this.column * this.resolution, (this.row + this.height) * this.resolution]);
    const side = this.resolution * camera.scale;
    context.imageSmoothingEnabled = side * devicePixelRatio < 1.5;
    context.drawImage(this.canvas, left, top, this.width * side, this.height * side);
  }
}
