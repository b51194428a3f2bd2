// Drawing on the canvas, with positions in map metres and sizes in screen pixels.

import { colour, font } from "./palette.js";

export class Pen {
  constructor(context, camera) {
    this.context = context;
    this.camera = camera;
  }

  // A null among the points lifts the pen.
  line(points, style) {
    this.context.beginPath();
    let lifted = true;
    for (const point of points) {
      if (point) this.context[lifted ? "moveTo" : "lineTo"](...this.camera.toScreen(point));
      lifted = !point;
    }
    if (style.closed) this.context.closePath();
    this.#paint(style);
  }

  discs(points, radius, style) {
    this.context.beginPath();
    for (const point of points) {
      const [left, top] = this.camera.toScreen(point);
      this.context.moveTo(left + radius, top);
      this.context.arc(left, top, radius, 0, 2 * Math.PI);
    }
    this.#paint(style);
  }

  // `outline` is an SVG path in pixels round the point.
  symbol(point, outline, style, heading = 0) {
    this.context.save();
    this.context.translate(...this.camera.toScreen(point));
    this.context.rotate(-heading);
    this.#paint(style, new Path2D(outline));
    this.context.restore();
  }

  label(point, text, tint, below, background = `${colour.panel}dd`) {
    const { context } = this;
    const [left, top] = this.camera.toScreen(point);
    Object.assign(context, { font, textAlign: "center", textBaseline: "middle" });
    const width = context.measureText(text).width + 14;
    context.beginPath();
    context.roundRect(left - width / 2, top + below - 10, width, 20, 10);
    this.#paint({ fill: background });
    context.fillStyle = tint;
    context.fillText(text, left, top + below + 0.5);
  }

  glow(point, radius, tint) {
    const [left, top] = this.camera.toScreen(point);
    const gradient = this.context.createRadialGradient(left, top, 0, left, top, radius);
    gradient.addColorStop(0, tint);
    gradient.addColorStop(1, `${tint.slice(0, 7)}00`);
    return gradient;
  }

  #paint({ fill, stroke, width = 1.5, dash = [] }, ...path) {
    const { context } = this;
    if (fill) {
      context.fillStyle = fill;
      context.fill(...path);
    }
    if (stroke) {
      Object.assign(context, { strokeStyle: stroke, lineWidth: width, lineJoin: "round", lineCap: "round" });
      context.setLineDash(dash);
      context.stroke(...path);
    }
  }
}
