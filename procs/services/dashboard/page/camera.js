// Which part of the map is on the screen. Map metres have y up; screen pixels have y down.

const MIN_SCALE = 1;
const MAX_SCALE = 800;
const MAX_FIT_SCALE = 130;
// Room for the headline above the map and the tools below it.
const MARGIN = { side: 24, top: 76, bottom: 96 };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Camera {
  x = 0;
  y = 0;
  scale = 80;
  width = 1;
  height = 1;
  mode = "fit"; // or "follow", or "free"

  toScreen([x, y]) {
    return [this.width / 2 + (x - this.x) * this.scale, this.height / 2 - (y - this.y) * this.scale];
  }

  toMap([left, top]) {
    return [this.x + (left - this.width / 2) / this.scale, this.y - (top - this.height / 2) / this.scale];
  }

  pan(right, down) {
    this.mode = "free";
    this.x -= right / this.scale;
    this.y += down / this.scale;
  }

  zoom(factor, about = [this.width / 2, this.height / 2]) {
    const fixed = this.toMap(about);
    this.scale = clamp(this.scale * factor, MIN_SCALE, MAX_SCALE);
    if (this.mode === "follow") return;
    const [left, top] = this.toScreen(fixed);
    this.pan(about[0] - left, about[1] - top);
  }

  // Goes `share` of the way to where the mode wants it, and says whether there is further to go.
  approach(bounds, pose, share) {
    const target = this.#target(bounds, pose);
    if (!target) return false;
    for (const key of ["x", "y", "scale"]) this[key] += (target[key] - this[key]) * share;
    const pixelsOff = Math.hypot(target.x - this.x, target.y - this.y) * this.scale;
    return pixelsOff > 0.5 || Math.abs(target.scale / this.scale - 1) > 0.002;
  }

  #target(bounds, pose) {
    if (this.mode === "free") return null;
    if (this.mode === "follow" || !bounds) return pose && { x: pose.x, y: pose.y, scale: this.scale };
    const [left, bottom, right, top] = bounds;
    const across = (this.width - 2 * MARGIN.side) / (right - left);
    const up = (this.height - MARGIN.top - MARGIN.bottom) / (top - bottom);
    const scale = clamp(Math.min(across, up), MIN_SCALE, MAX_FIT_SCALE);
    return { x: (left + right) / 2, y: (bottom + top) / 2 + (MARGIN.top - MARGIN.bottom) / 2 / scale, scale };
  }
}
