// Small helpers for the document. Text only ever enters it as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function fromTemplate(id) {
  return byId(id).content.firstElementChild.cloneNode(true);
}

export function label(button, text) {
  button.title = text;
  button.setAttribute("aria-label", text);
}

export function press(button, pressed) {
  button.setAttribute("aria-pressed", pressed);
}

export const isTyping = (event) => event.target.matches?.("input:not([type=range], [type=number])");

const DOUBLE_TAP_MS = 400;

// A control that appears under a finger must not take the second half of a double tap.
export function guardAgainstDoubleTap(element) {
  element.classList.add("just-shown");
  setTimeout(() => element.classList.remove("just-shown"), DOUBLE_TAP_MS);
}

// For a button that sets the robot in motion.
export function reveal(button, shown) {
  if (shown && button.hidden) guardAgainstDoubleTap(button);
  button.hidden = !shown;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const [NEWS_MS, FAILURE_MS] = [3500, 12000];
let toastTimer;

export function toast(text, tone = "good") {
  const element = byId("toast");
  element.textContent = sentence(text);
  element.dataset.tone = tone;
  element.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), tone === "bad" ? FAILURE_MS : NEWS_MS);
}
