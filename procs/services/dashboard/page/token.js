// The token of a robot that is open to the network. It arrives in the address and is then kept by the browser.

import { byId } from "./dom.js";

const KEY = "tandem-token";
let current = "";

export const token = () => current;

function keep(text) {
  current = text.split("token=").pop().replace(/[^\w-]/g, "");
  try {
    localStorage.setItem(KEY, current);
  } catch {
    // Storage is switched off: the token lasts as long as the page.
  }
}

function takeFromAddress() {
  if (!location.hash.startsWith("#token=")) return;
  keep(location.hash);
  history.replaceState(null, "", location.pathname);
}

export function setUpToken() {
  try {
    current = localStorage.getItem(KEY) ?? "";
  } catch {
    // As in `keep`.
  }
  takeFromAddress();
  addEventListener("hashchange", takeFromAddress);
  byId("login").addEventListener("submit", (event) => {
    event.preventDefault();
    keep(byId("token").value);
    byId("token").value = "";
  });
}
