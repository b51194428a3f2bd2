// Plane geometry. A point is [x, y].

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
export const rectangle = ([x0, y0], [x1, y1]) => [[x0, y0], [x1, y0], [x1, y1], [x0, y1]];
export const facing = ([x, y], [toX, toY]) => ({ x, y, theta: Math.atan2(toY - y, toX - x) });

export function middleOf(points) {
  const mean = (axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length;
  return { x: mean(0), y: mean(1) };
}

export function distanceToLine(point, points) {
  return Math.min(...points.map((end, index) => distanceToSegment(point, points[Math.max(index - 1, 0)], end)));
}

function distanceToSegment([x, y], [x0, y0], [x1, y1]) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return distance([x, y], [x0 + along * dx, y0 + along * dy]);
}

// By the even-odd rule.
export function isInside([x, y], corners) {
  const crosses = ([x0, y0], [x1, y1]) => y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0);
  return corners.filter((corner, index) => crosses(corners.at(index - 1), corner)).length % 2 === 1;
}
