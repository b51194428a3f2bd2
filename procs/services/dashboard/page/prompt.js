// The bar under the map that asks for a name, or for the word to set off. A modal dialog would cover the stop button.

import { byId, guardAgainstDoubleTap, press, setText } from "./dom.js";

let current = null;
let busy = false;

export function setUpPrompt(onDone) {
  byId("cancel").addEventListener("click", onDone);
  byId("prompt").addEventListener("submit", async (event) => {
    event.preventDefault();
    if (busy) return;
    const asked = current;
    busy = true;
    const done = await asked.submit(byId("name").value).finally(() => (busy = false));
    if (done && asked === current) onDone();
  });
}

// `action` labels the button, and `submit(name)` resolves to whether it worked. `name` adds a text field with that
// text in it. `choices` adds a button for each { name, mark }, which calls `toggle(name)`.
export function ask(question) {
  const { text = "", action, name, choices = [], toggle, timing = false, ready = true } = question;
  const appears = byId("prompt").hidden;
  current = question;
  setText(byId("question"), text);
  setText(byId("confirm"), action);
  showChoices(choices, toggle);
  byId("timing").hidden = byId("timing").disabled = !timing;
  byId("name").hidden = byId("name").disabled = name === undefined;
  byId("confirm").disabled = !ready;
  byId("prompt").hidden = false;
  if (appears) guardAgainstDoubleTap(byId("prompt"));
  if (name === undefined) return;
  byId("name").value = name;
  byId("name").focus();
  byId("name").select();
}

export function closePrompt() {
  // On a phone it covers buttons that set the robot in motion.
  if (current) guardAgainstDoubleTap(document.querySelector("aside"));
  current = null;
  byId("prompt").hidden = true;
}

function showChoices(choices, toggle) {
  const buttons = choices.map(({ name, mark }) => {
    const button = Object.assign(document.createElement("button"), { type: "button" });
    button.append(Object.assign(document.createElement("span"), { className: "name", textContent: name }));
    if (mark) button.dataset.mark = mark;
    press(button, Boolean(mark));
    button.addEventListener("click", () => toggle(name));
    return button;
  });
  const focused = [...byId("choices").children].indexOf(document.activeElement);
  byId("choices").replaceChildren(...buttons);
  buttons[focused]?.focus();
}
