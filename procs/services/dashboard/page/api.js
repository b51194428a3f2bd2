// Orders go through the same HTTP API that scripts use.

import { toast } from "./dom.js";
import { token } from "./token.js";

export function request(method, path, body) {
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  return fetch(path, { method, headers, body: body && JSON.stringify(body) });
}

// Shows the outcome, and resolves to whether the order was carried out.
export async function order(path, body, method = "POST") {
  try {
    const response = await request(method, path, body);
    const { error, detail } = await response.json();
    if (error || detail) toast(error ?? detail, response.ok ? "good" : "bad");
    return response.ok;
  } catch {
    toast("The robot did not answer, so the order may not have reached it.", "bad");
    return false;
  }
}
