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

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

let toastTimer;

export function toast(text, tone = "good") {
  const element = byId("toast");
  element.textContent = sentence(text);
  element.dataset.tone = tone;
  element.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), tone === "bad" ? 7000 : 3500);
}
