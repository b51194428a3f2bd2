// What a click or a drag on the map means: a goal, a keep-out zone, a place or a hint.

import { order } from "./api.js";
import { byId, press, setText } from "./dom.js";
import { scene } from "./scene.js";
import { camera, showSketch } from "./view.js";

const CLOSE_PX = 14;
const buttons = [...document.querySelectorAll("[data-tool]")];
let chosen = "go";
let corners = [];
let save = null; // takes the name that is being asked for

const rectangle = ([x0, y0], [x1, y1]) => [[x0, y0], [x1, y0], [x1, y1], [x0, y1]];
const facing = ([x, y], [toX, toY]) => ({ x, y, theta: Math.atan2(toY - y, toX - x) });

const TOOLS = {
  go: {
    advice: "Click the map to send the robot there",
    tap: ([x, y]) => order("/goal", { x, y }),
  },
  zone: {
    advice: "Drag a box, or click each corner and then the first again",
    tap: addCorner,
    drag: (from, to) => showSketch({ corners: rectangle(from, to) }),
    drop: (from, to) => nameZone(rectangle(from, to)),
    abandon: () => choose("zone"),
  },
  place: {
    advice: "Click the spot that you want to name",
    tap([x, y]) {
      showSketch({ place: { x, y } });
      askName("", (name) => order("/places", { name, x, y }));
    },
  },
  hint: {
    advice: "Click where the robot is, or drag from there the way it faces",
    tap: ([x, y]) => sendHint({ x, y }),
    drag: (from, to) => showSketch({ hint: facing(from, to) }),
    drop: (from, to) => sendHint(facing(from, to)),
    abandon: () => choose("hint"),
  },
};

export function activeTool() {
  return scene.robot?.plans && !scene.replay ? TOOLS[chosen] : {};
}

export function setUpTools() {
  for (const button of buttons) button.addEventListener("click", () => choose(button.dataset.tool));
  byId("cancel").addEventListener("click", () => choose("go"));
  addEventListener("keydown", (event) => event.key === "Escape" && choose("go"));
  byId("naming").addEventListener("submit", async (event) => {
    event.preventDefault();
    if (await save(byId("name").value)) choose("go");
  });
  choose("go");
}

function choose(tool) {
  chosen = tool;
  corners = [];
  byId("naming").hidden = true;
  showSketch(null);
  setText(byId("advice"), TOOLS[tool].advice);
  for (const button of buttons) press(button, button.dataset.tool === tool);
}

function addCorner(point) {
  const near = ([x, y]) => Math.hypot(x - point[0], y - point[1]) * camera.scale < CLOSE_PX;
  if (corners.length >= 3 && (near(corners[0]) || near(corners.at(-1)))) return nameZone(corners);
  if (!corners.some(near)) corners.push(point);
  byId("naming").hidden = true;
  showSketch({ corners });
}

function nameZone(outline) {
  let number = 1;
  while (scene.notes.zones.some((zone) => zone.name.toLowerCase() === `zone ${number}`)) number++;
  corners = [];
  showSketch({ corners: outline });
  askName(`Zone ${number}`, (name) => order("/zones", { name, corners: outline }));
}

// A form beside the map, since a modal dialog would cover the stop button.
function askName(suggestion, onName) {
  save = onName;
  byId("naming").hidden = false;
  Object.assign(byId("name"), { value: suggestion, placeholder: "Name, such as kitchen" });
  byId("name").focus();
  byId("name").select();
}

function sendHint(hint) {
  order("/hint", hint);
  choose("go");
}
