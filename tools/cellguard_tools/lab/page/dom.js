// Building and changing elements. Text only ever goes in as text.

export const byId = (id) => document.getElementById(id);

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

export const html = (tag, attributes, text) => fill(document.createElement(tag), attributes, text);

export const svg = (tag, attributes, text) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, text);

function fill(element, attributes = {}, text = "") {
  setAttributes(element, attributes);
  element.textContent = text;
  return element;
}

// These two leave alone what has not changed, so that a screen reader does not say it again.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

// Unlike `disabled`, this lets a button keep the keyboard's focus.
export const setUsable = (button, usable) => setAttributes(button, { "aria-disabled": !usable });

export function onPress(button, action) {
  button.addEventListener("click", () => button.getAttribute("aria-disabled") === "true" || action());
}
