// The style sheet's colours, for the canvas.

const style = getComputedStyle(document.documentElement);
const NAMES = "void grid floor wall panel text muted robot scan track path frontier danger".split(" ");

export const colour = Object.fromEntries(NAMES.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]));
export const font = `600 12px ${getComputedStyle(document.body).fontFamily}`;
