// The tools that lead to motion: a goal, a path, a patrol and covering the floor.

import { byId } from "./dom.js";
import { distance, isInside, middleOf } from "./geometry.js";
import { ask } from "./prompt.js";
import { roomAt, scene } from "./scene.js";
import { setOff } from "./stop.js";
import { camera, showSketch } from "./view.js";

const PATH_STEP = 0.1; // metres between the points of a drawn path
const MAX_PATH_POINTS = 2000; // as many as fit in one request
const PIN_REACH_PX = 22;
let drawn = [];
let picked = [];

// Shows the button that starts it. Under a stop, that button says that it resumes.
export function offerTrip({ action, path, body, ...question }) {
  const resume = Boolean(scene.headline?.stopped);
  const label = resume ? `Resume and ${action.toLowerCase()}` : action;
  ask({ ...question, action: label, submit: () => setOff(path, body(), resume) });
}

function offerGoal(goal) {
  showSketch({ goal });
  offerTrip({ action: "Go here", text: `x ${goal.x.toFixed(2)}, y ${goal.y.toFixed(2)}`, path: "/goal", body: () => goal });
}

function extendPath(point) {
  if (drawn.length < MAX_PATH_POINTS && !(drawn.length && distance(drawn.at(-1), point) < PATH_STEP)) drawn.push(point);
  showSketch({ path: drawn });
}

function offerPath() {
  const length = drawn.slice(1).reduce((sum, point, index) => sum + distance(drawn[index], point), 0);
  offerTrip({ action: "Follow", text: `A path of ${length.toFixed(1)} m`, path: "/follow", body: () => ({ points: drawn }) });
}

// A job that takes named targets. They are picked from buttons, or on the map.
function pickingTool({ advice, targets, targetAt, question, numbered }) {
  function show() {
    const all = [...new Map(targets().reverse().map((target) => [target.name, target])).values()].reverse();
    const mark = (name) => picked.includes(name) && (numbered ? String(picked.indexOf(name) + 1) : "✓");
    const choices = all.map((target) => ({ ...target, mark: mark(target.name) }));
    showSketch({ marks: choices.filter((choice) => choice.mark) });
    offerTrip({ ...question(all), choices, toggle });
  }
  function toggle(name) {
    picked = picked.includes(name) ? picked.filter((other) => other !== name) : [...picked, name];
    show();
  }
  return {
    advice,
    once: true,
    reset() {
      picked = [];
      show();
    },
    tap(point) {
      const target = targetAt(point) ?? roomAt(point);
      if (target) toggle(target.name);
    },
  };
}

const rooms = () => scene.rooms?.list ?? [];
const areas = () => scene.notes.zones.filter((zone) => zone.keep_out === false);

export const TRIP_TOOLS = {
  go: {
    advice: "Click the map to choose where to go",
    tap: ([x, y]) => offerGoal({ x, y }),
  },
  path: {
    advice: "Draw the way to drive, or click its corners",
    reset: () => (drawn = []),
    tap(point) {
      extendPath(point);
      offerPath();
    },
    drag(from, to) {
      if (!drawn.length) extendPath(from);
      extendPath(to);
    },
    drop: offerPath,
  },
  patrol: pickingTool({
    advice: "Pick the places and rooms in the order of their visits",
    numbered: true,
    targets: () => [...scene.notes.places, ...rooms()],
    targetAt: (point) => scene.notes.places.find(({ x, y }) => distance([x, y], point) * camera.scale < PIN_REACH_PX),
    question: (all) => ({
      action: "Start patrol",
      text: all.length ? "" : "Name some places first",
      timing: all.length > 0,
      ready: picked.length > 0,
      path: "/patrol",
      body: () => ({ places: picked, rounds: byId("rounds").valueAsNumber, dwell: byId("dwell").valueAsNumber }),
    }),
  }),
  cover: pickingTool({
    advice: "Pick rooms and areas, or none for the whole floor",
    targets: () => [...rooms(), ...areas().map(({ name, corners }) => ({ name, ...middleOf(corners) }))],
    targetAt: (point) => areas().find(({ corners }) => isInside(point, corners)),
    question: () => ({ action: picked.length ? "Cover these" : "Cover everything", path: "/cover", body: () => ({ areas: picked }) }),
  }),
};
