// Orders go through the same HTTP API that scripts use.

import { toast } from "./dom.js";
import { scene } from "./scene.js";
import { token } from "./token.js";

const PATIENCE_MS = 15000;

export function request(method, path, { body, headers = {}, patienceMs = PATIENCE_MS } = {}) {
  if (token()) headers.Authorization = `Bearer ${token()}`;
  return fetch(path, { method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(patienceMs) });
}

// Shows the outcome, and resolves to whether the order was carried out.
export async function order(path, body, method = "POST", headers = {}) {
  try {
    const response = await request(method, path, { body, headers });
    const { error, detail } = await response.json();
    if (error || detail) toast(error ?? detail, response.ok ? "good" : "bad");
    return response.ok;
  } catch {
    toast("The robot did not answer, so the order may not have reached it.", "bad");
    return false;
  }
}

// For an order that can set the robot in motion. The robot ignores one that arrives seconds after the press.
export function orderMotion(path, body) {
  return order(path, body, "POST", { "Tandem-Seen": scene.time ?? 0 });
}
