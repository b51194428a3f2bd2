// The stop button, the mission's buttons and the tabs.

import { order } from "./api.js";
import { byId, press } from "./dom.js";
import { isTyping, letGo } from "./teleop.js";

const ORDERS = { explore: "/explore", pause: "/pause", "carry-on": "/resume", release: "/resume", home: "/home", save: "/save" };
const tabs = [...document.querySelectorAll("nav button")];

export function setUpButtons() {
  for (const [id, path] of Object.entries(ORDERS)) byId(id).addEventListener("click", () => order(path));
  // On the press, not the release: that is sooner, and a second finger makes no click.
  byId("stop").addEventListener("pointerdown", stop);
  byId("stop").addEventListener("click", (event) => event.detail === 0 && stop());
  for (const name of ["keydown", "keyup"]) addEventListener(name, stopOnSpace);
  for (const tab of tabs) tab.addEventListener("click", () => showTab(tab.dataset.tab));
  showTab("mission");
}

function stop() {
  letGo();
  order("/estop");
}

function stopOnSpace(event) {
  if (event.code !== "Space" || isTyping(event)) return;
  // Otherwise it would also press the focused button, which may be Resume.
  event.preventDefault();
  if (event.type === "keydown" && !event.repeat) stop();
}

function showTab(name) {
  document.body.dataset.tab = name;
  for (const tab of tabs) press(tab, tab.dataset.tab === name);
}
