// Builds elements. Strings always become text nodes, so a switch's name cannot become markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes, ...children) {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A value of false, null or undefined removes the attribute. */
export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value == null) element.removeAttribute(name);
    else element.setAttribute(name, value);
  }
}

/** Replace an element's content if it differs, and keep the keyboard's place in it. */
export function fill(element, ...children) {
  const fresh = build(element.cloneNode(), {}, children);
  if (fresh.isEqualNode(element)) return;
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  element.replaceChildren(...fresh.childNodes);
  if (focused) {
    const twin = (button) => identity(button) === identity(focused);
    [...element.querySelectorAll("button")].find(twin)?.focus({ preventScroll: true });
  }
}

export const classes = (...names) => names.filter(Boolean).join(" ");

const identity = (element) => element.id + JSON.stringify(element.dataset);

function build(element, attributes, children) {
  setAttributes(element, attributes ?? {});
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}
