// Finds room for labels. One that fits nowhere is left out until the user zooms in.

import { svg } from "./dom.js";

const HEIGHT = 14;
const LONGEST = 22; // characters
const SIDES = [0, 4, 2, 6, 1, 3, 5, 7].map((eighth) => (eighth * Math.PI) / 4);

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "600 12px system-ui, sans-serif"; // the widest that drawing.css makes a label

export class Labels {
  elements = [];
  #taken = [];
  #viewport;

  constructor(viewport) {
    this.#viewport = viewport;
  }

  /** Keep labels off a round thing. */
  avoid({ x, y }, radius) {
    if (this.#viewport.shows({ x, y })) this.#taken.push({ x, y, rx: radius, ry: radius });
  }

  /** Write beside a switch, on the free side that lies farthest from its links' `angles`. */
  beside(point, radius, angles, name, className) {
    if (!this.#viewport.shows(point)) return;
    const text = shorten(name);
    const [rx, ry] = [ruler.measureText(text).width / 2 + 2, HEIGHT / 2];
    const crowding = (side) => Math.max(0.3, ...angles.map((angle) => Math.cos(angle - side)));
    const boxes = SIDES.toSorted((one, other) => crowding(one) - crowding(other)).map((side) => {
      const [dx, dy] = [Math.round(Math.cos(side)), Math.round(Math.sin(side))];
      const reach = radius + (dx && dy ? 0.5 : 2);
      return { x: point.x + dx * (reach + rx), y: point.y + dy * (reach + ry), rx, ry };
    });
    this.#write(text, className, boxes);
  }

  at(point, text, className) {
    this.#write(text, className, [{ ...point, rx: 3.5 * text.length + 2, ry: HEIGHT / 2 }]);
  }

  #write(text, className, boxes) {
    const box = boxes.find((each) => this.#isFree(each));
    if (!box) return;
    this.#taken.push(box);
    this.elements.push(svg("text", { class: className, x: box.x, y: box.y }, text));
  }

  #isFree({ x, y, rx, ry }) {
    const overlaps = (box) => Math.abs(box.x - x) < box.rx + rx && Math.abs(box.y - y) < box.ry + ry;
    return (
      this.#viewport.shows({ x: x - rx, y: y - ry }) &&
      this.#viewport.shows({ x: x + rx, y: y + ry }) &&
      !this.#taken.some(overlaps)
    );
  }
}

/** Long names often differ only at the end, so the middle goes. */
export function shorten(name, longest = LONGEST) {
  const letters = [...name];
  if (letters.length <= longest) return name;
  const tail = Math.floor(longest / 3);
  return `${letters.slice(0, longest - tail - 1).join("")}…${letters.slice(-tail).join("")}`;
}
