// The buttons beside the map, and the tabs.

import { order, orderMotion } from "./api.js";
import { byId, isTyping, press } from "./dom.js";
import { offerToForgetHazards } from "./lists.js";
import { scene } from "./scene.js";
import { choose } from "./tools.js";
import { offerTrip } from "./trips.js";

const tabs = [...document.querySelectorAll("nav button")];

const ACTIONS = {
  explore: () => start("Explore", "/explore"),
  home: () => start("Go home", "/home"),
  pause: () => order("/pause"),
  "carry-on": () => orderMotion("/unpause"),
  "give-up": () => order("/cancel"),
  save: () => order("/save"),
  forget: () => offerToForgetHazards(),
  undo: () => order("/undo"),
};

export function setUpButtons() {
  for (const [id, act] of Object.entries(ACTIONS)) byId(id).addEventListener("click", act);
  addEventListener("keydown", (event) => {
    const isUndo = event.key === "z" && (event.ctrlKey || event.metaKey) && !event.repeat && !isTyping(event);
    if (isUndo && scene.undoable) ACTIONS.undo();
  });
  for (const tab of tabs) tab.addEventListener("click", () => showTab(tab.dataset.tab));
  showTab("mission");
}

// A labelled button starts its job at once, but only a second one releases a stop.
export function start(action, path, body) {
  if (!scene.headline?.stopped) return orderMotion(path, body);
  choose("go");
  offerTrip({ action, path, body: () => body });
}

function showTab(name) {
  document.body.dataset.tab = name;
  for (const tab of tabs) press(tab, tab.dataset.tab === name);
}
