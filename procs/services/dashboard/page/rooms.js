// The tools that name, split and merge rooms.

import { order } from "./api.js";
import { toast } from "./dom.js";
import { ask } from "./prompt.js";
import { roomAt } from "./scene.js";
import { showSketch } from "./view.js";

let first = null; // of two rooms to merge

const marked = (...rooms) => ({ marks: rooms.map((room) => ({ ...room, mark: "✓" })) });

function withRoom(use) {
  return (point) => (roomAt(point) ? use(roomAt(point)) : toast("There is no room there", "bad"));
}

export function nameRoom(room) {
  showSketch(marked(room));
  ask({ name: room.name, action: "Rename", submit: (name) => order("/rooms/name", { room: room.name, name }) });
}

function pickForMerge(room) {
  if (!first || first.name === room.name) {
    first = room;
    return showSketch(marked(room));
  }
  const rooms = [first.name, room.name];
  showSketch(marked(first, room));
  ask({ text: rooms.join(" and "), action: "Merge", submit: () => order("/rooms/merge", { rooms }) });
}

export const ROOM_TOOLS = {
  "name-room": {
    advice: "Click the room that you want to name",
    tap: withRoom(nameRoom),
  },
  split: {
    advice: "Drag a line across the room, from wall to wall",
    drag: (from, to) => showSketch({ cut: [from, to] }),
    async drop(from, to) {
      await order("/rooms/split", { line: [from, to] });
      showSketch(null);
    },
  },
  merge: {
    advice: "Click one room, and then its neighbour",
    reset: () => (first = null),
    tap: withRoom(pickForMerge),
  },
};
