// The live feed. The page asks for each frame, so a slow or hidden tab is sent nothing that it cannot show.

import { request } from "./api.js";
import { token } from "./token.js";

const RETRY_MS = 1000;
const SILENCE_MS = 3000;

export class Stream {
  #socket = null;
  #frameTime = 0;
  #watchdog;

  // `listener` has onOpen(), onFrame(frame) and onLost(needsToken).
  constructor(listener) {
    this.listener = listener;
    this.#connect();
  }

  // The robot ignores a velocity that was chosen while looking at an old frame.
  drive(velocity) {
    this.#send({ drive: velocity, seen: this.#frameTime });
  }

  stop() {
    this.#send({ stop: true });
  }

  // A WebSocket does not tell why it was refused, so a plain request goes first. This one needs no other process.
  async #connect() {
    const response = await request("GET", "/cover", { patienceMs: SILENCE_MS }).catch(() => null);
    if (!response?.ok) return this.#retry(response?.status === 401);
    const query = token() ? `?token=${token()}` : "";
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}/stream${query}`);
    this.#socket = socket;
    socket.onclose = () => this.#drop();
    socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    socket.onopen = () => {
      this.listener.onOpen();
      this.#ask();
    };
  }

  #receive(frame) {
    const socket = this.#socket;
    clearTimeout(this.#watchdog);
    this.#frameTime = frame.time;
    requestAnimationFrame(() => socket === this.#socket && this.#ask());
    this.listener.onFrame(frame);
  }

  #ask() {
    this.#send({ next: true });
    this.#watchdog = setTimeout(() => this.#drop(), SILENCE_MS);
  }

  #send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  #drop() {
    clearTimeout(this.#watchdog);
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.#socket = null;
    this.#retry(false);
  }

  #retry(needsToken) {
    this.listener.onLost(needsToken);
    setTimeout(() => this.#connect(), RETRY_MS);
  }
}
