// The style sheet's colours, for the canvas.

const style = getComputedStyle(document.documentElement);
const read = (name) => style.getPropertyValue(`--${name}`).trim();
const NAMES = "void grid floor wall drawn panel text muted robot scan track path frontier danger hazard".split(" ");
const ROOM_COLOURS = read("rooms").split(/\s+/);

export const colour = Object.fromEntries(NAMES.map((name) => [name, read(name)]));
export const roomColour = (label) => ROOM_COLOURS[(label - 1) % ROOM_COLOURS.length];
export const font = `600 12px ${getComputedStyle(document.body).fontFamily}`;

// #rrggbb or #rrggbbaa, as one pixel of an ImageData.
export function pixel(hex) {
  const channels = [1, 3, 5, 7].map((start) => parseInt(hex.slice(start, start + 2) || "ff", 16));
  return new Uint32Array(Uint8Array.from(channels).buffer)[0];
}
