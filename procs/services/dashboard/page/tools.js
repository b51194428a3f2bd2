// Which tool a tap or a drag on the map goes to. A tool stays chosen until the user picks another.
//
// A tool has `advice` and any of: reset(), tap(point), drag(from, to) and drop(from, to). No tool moves the robot by
// itself: it only offers a button that does.

import { byId, guardAgainstDoubleTap, press, setText } from "./dom.js";
import { MARK_TOOLS } from "./marks.js";
import { closePrompt, setUpPrompt } from "./prompt.js";
import { ROOM_TOOLS } from "./rooms.js";
import { scene } from "./scene.js";
import { TRIP_TOOLS } from "./trips.js";
import { showSketch } from "./view.js";

const TOOLS = { ...TRIP_TOOLS, ...MARK_TOOLS, ...ROOM_TOOLS };
const buttons = [...document.querySelectorAll("[data-tool]")];
let chosen = "go";

export function activeTool() {
  const usable = scene.robot?.plans || (chosen === "hint" && scene.robot?.takes_hints);
  return usable && !scene.replay ? TOOLS[chosen] : {};
}

export function setUpTools() {
  for (const button of buttons) button.addEventListener("click", () => choose(button.dataset.tool));
  byId("more").addEventListener("click", () => showMenu(byId("menu").hidden));
  addEventListener("keydown", (event) => event.key === "Escape" && abandon());
  setUpPrompt(abandon);
  choose("go");
}

// Drops what is half drawn or half asked. A job's choice of places has then ended too.
export function abandon() {
  choose(TOOLS[chosen].once ? "go" : chosen);
}

export function choose(tool) {
  chosen = tool;
  closePrompt();
  showSketch(null);
  showMenu(false);
  setText(byId("advice"), TOOLS[tool].advice);
  for (const button of buttons) press(button, button.dataset.tool === tool);
  showMenuChoice(byId("menu").querySelector(`[data-tool=${tool}]`));
  TOOLS[tool].reset?.();
}

// Says whether it was open.
export function showMenu(open) {
  const wasOpen = !byId("menu").hidden;
  // On a phone it covers the button that releases a stop.
  if (wasOpen) guardAgainstDoubleTap(byId("release"));
  byId("menu").hidden = !open;
  byId("more").setAttribute("aria-expanded", open);
  return wasOpen;
}

function showMenuChoice(button) {
  press(byId("more"), Boolean(button));
  setText(byId("more").querySelector("span"), button?.textContent ?? "More");
  byId("more").querySelector("use").setAttribute("href", button?.querySelector("use").getAttribute("href") ?? "/page/icons.svg#more");
}
