// Pans and zooms by pointer, wheel, pinch and keyboard, and maps the layout onto the screen.

const MARGIN = 50; // pixels; less on a narrow screen
const MOST_ZOOM = 40;
const STEP = 1.4;
const DRAG_SLACK = 4; // pixels that a click may wander
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Viewport {
  width = 0;
  height = 0;

  #element;
  #onChange;
  #bounds = { left: 0, top: 0, width: 1, height: 1 };
  #zoom = 1;
  #centre = { x: 0, y: 0 };
  #pointers = new Map();
  #travel = 0;

  constructor(element, onChange) {
    this.#element = element;
    this.#onChange = onChange;
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      onChange();
    }).observe(element);
    element.addEventListener("keydown", (event) => this.#key(event));
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      this.#pointers.set(event.pointerId, this.#local(event));
      this.#travel = 0;
    });
    addEventListener("pointermove", (event) => this.#drag(event));
    for (const type of ["pointerup", "pointercancel"]) {
      addEventListener(type, (event) => this.#pointers.delete(event.pointerId));
    }
    element.addEventListener("click", (event) => {
      if (this.#travel > DRAG_SLACK) event.stopPropagation();
      this.#travel = 0;
    });
  }

  /** Pixels to one unit of the layout. */
  get scale() {
    const room = (pixels) => Math.max(pixels - 2 * this.#margin, pixels / 2, 1);
    const { width, height } = this.#bounds;
    return this.#zoom * Math.min(room(this.width) / width, room(this.height) / height, 2);
  }

  get #margin() {
    return Math.min(MARGIN, this.width / 14);
  }

  project({ x, y }) {
    const scale = this.scale;
    return {
      x: (x - this.#centre.x) * scale + this.width / 2,
      y: (y - this.#centre.y) * scale + this.height / 2,
    };
  }

  shows({ x, y }) {
    return x >= 0 && y >= 0 && x <= this.width && y <= this.height;
  }

  fit(bounds = this.#bounds) {
    this.#bounds = bounds;
    this.#zoom = 1;
    this.#moveTo(bounds.left + bounds.width / 2, bounds.top + bounds.height / 2);
  }

  /** A point near the edge is moved to the middle too, or its name would be cut off. */
  reveal(point, leastScale) {
    const { x, y } = this.project(point);
    const inset = Math.min(x, y, this.width - x, this.height - y);
    if (this.scale >= leastScale && inset >= this.#margin / 2) return;
    this.#zoomBy(Math.max(1, leastScale / this.scale));
    this.#moveTo(point.x, point.y);
  }

  zoomIn = () => this.#zoomBy(STEP);
  zoomOut = () => this.#zoomBy(1 / STEP);

  #zoomBy(factor, about = { x: this.width / 2, y: this.height / 2 }) {
    const zoom = clamp(this.#zoom * factor, 0.5, MOST_ZOOM);
    const growth = zoom / this.#zoom - 1;
    this.#zoom = zoom;
    this.#pan((this.width / 2 - about.x) * growth, (this.height / 2 - about.y) * growth);
  }

  #pan(dx, dy) {
    this.#moveTo(this.#centre.x - dx / this.scale, this.#centre.y - dy / this.scale);
  }

  #moveTo(x, y) {
    const { left, top, width, height } = this.#bounds;
    this.#centre = { x: clamp(x, left, left + width), y: clamp(y, top, top + height) };
    this.#onChange();
  }

  #key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) this.#pan(...ARROWS[event.key].map((sign) => 60 * sign));
    else if (event.key === "+" || event.key === "=") this.zoomIn();
    else if (event.key === "-") this.zoomOut();
    else if (event.key === "0") this.fit();
    else return;
    event.preventDefault();
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.#zoomBy(Math.exp(-pixels / 400), this.#local(event));
  }

  #drag(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    const now = this.#local(event);
    this.#pointers.set(event.pointerId, now);
    this.#travel += Math.hypot(now.x - before.x, now.y - before.y);
    const pivot = [...this.#pointers.values()].find((point) => point !== now);
    const span = ({ x, y }) => Math.hypot(x - pivot.x, y - pivot.y) || 1;
    if (pivot) this.#zoomBy(span(now) / span(before), pivot);
    else this.#pan(now.x - before.x, now.y - before.y);
  }

  #local({ clientX, clientY }) {
    const { left, top } = this.#element.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  }
}

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
