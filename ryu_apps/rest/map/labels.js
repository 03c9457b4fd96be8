// Finds room for labels. One that fits nowhere is left out until the user zooms in.

import { svg } from "./dom.js";

const HEIGHT = 14;
const MARGIN = 4; // pixels by which a name is nearer its own switch than any other
const LONGEST = 22; // characters
const SIDES = [0, 4, 2, 6, 1, 3, 5, 7].map((eighth) => (eighth * Math.PI) / 4);
const FONTS = { label: "11px system-ui, sans-serif", urgent: "600 12px system-ui, sans-serif" };

const ruler = document.createElement("canvas").getContext("2d"); // the fonts are drawing.css's

export class Labels {
  elements = [];
  #taken = [];
  #viewport;

  constructor(viewport) {
    this.#viewport = viewport;
  }

  /** Keep labels off a round thing. An urgent label may cover a switch as a last resort. */
  avoid({ x, y }, radius, isSwitch = false) {
    const half = 0.75 * radius; // a square much like the circle
    if (this.#viewport.shows({ x, y })) this.#taken.push({ x, y, rx: half, ry: half, isSwitch });
  }

  /** Write beside a switch, on the free side that lies farthest from its links' `angles`. */
  beside(point, radius, angles, name, urgent) {
    if (!this.#viewport.shows(point)) return;
    const text = shorten(name);
    const className = urgent ? "urgent" : "label";
    ruler.font = FONTS[className];
    const [rx, ry] = [ruler.measureText(text).width / 2 + 2, HEIGHT / 2];
    const crowding = (side) => Math.max(0.3, ...angles.map((angle) => Math.cos(angle - side)));
    const boxes = SIDES.toSorted((one, other) => crowding(one) - crowding(other)).map((side) => {
      const [dx, dy] = [Math.round(Math.cos(side)), Math.round(Math.sin(side))];
      const reach = dx && dy ? 0.8 * radius : radius + 1;
      return { x: point.x + dx * (reach + rx), y: point.y + dy * (reach + ry), rx, ry };
    });
    const plain = boxes.filter((box) => !this.#misleads(box, point));
    if (this.#write(text, className, plain) || !urgent) return;
    if (!this.#write(text, className, boxes)) this.#write(text, className, boxes, true);
  }

  /** Whether a name in this box would be taken for that of another switch than the one at `own`. */
  #misleads({ x, y, rx, ry }, own) {
    const toMiddle = (point) => Math.hypot(point.x - x, point.y - y);
    const toEdge = (point) =>
      Math.hypot(Math.max(0, Math.abs(point.x - x) - rx), Math.max(0, Math.abs(point.y - y) - ry));
    const [middle, edge] = [toMiddle(own), toEdge(own)];
    return this.#taken.some(
      (other) =>
        other.isSwitch &&
        (other.x !== own.x || other.y !== own.y) &&
        toEdge(other) < edge + MARGIN &&
        toMiddle(other) < middle + MARGIN,
    );
  }

  at(point, text, className) {
    this.#write(text, className, [{ ...point, rx: 3.5 * text.length + 2, ry: HEIGHT / 2 }]);
  }

  #write(text, className, boxes, overSwitch = false) {
    const box = boxes.find((each) => this.#isFree(each, overSwitch));
    if (!box) return false;
    this.#taken.push(box);
    this.elements.push(svg("text", { class: className, x: box.x, y: box.y }, text));
    return true;
  }

  #isFree({ x, y, rx, ry }, overSwitch) {
    const overlaps = (box) =>
      Math.abs(box.x - x) < box.rx + rx &&
      Math.abs(box.y - y) < box.ry + ry &&
      !(overSwitch && box.isSwitch);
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
