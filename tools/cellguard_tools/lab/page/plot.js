// What the scope's two pictures share: an SVG that is drawn afresh, in pixels, to fit its box.

import { svg } from "./dom.js";

export class Plot {
  #root;
  #draw;
  #observer = new ResizeObserver(() => this.redraw());
  #request = 0;

  // `draw` is given the width, the height and the font's size, and returns the picture's elements.
  constructor(root, draw) {
    this.#root = root;
    this.#draw = draw;
    this.#observer.observe(root.parentElement);
  }

  // At the browser's pace, so that a slow machine skips pictures instead of falling behind.
  redraw() {
    this.#request ||= requestAnimationFrame(() => {
      this.#request = 0;
      const { width, height } = this.#root.getBoundingClientRect();
      const em = parseFloat(getComputedStyle(this.#root).fontSize);
      if (width) this.#root.replaceChildren(...this.#draw({ width, height, em }));
    });
  }

  close() {
    this.#observer.disconnect();
  }
}

export const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);

// A scale that holds all these volts, with some air, between the rows `top` and `bottom`.
export function fit(values, leastSpan_v, top, bottom) {
  return scale(...span(values, leastSpan_v), bottom, top);
}

export function span(values, least) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const reach = 0.6 * Math.max(high - low, least);
  return [(low + high) / 2 - reach, (low + high) / 2 + reach];
}

export const line = (kind, points) =>
  svg("polyline", { class: kind, points: points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ") });

export const box = (kind, left, top, right, bottom) =>
  svg("rect", { class: kind, x: left, y: top, width: Math.max(0, right - left), height: Math.max(0, bottom - top) });

export const text = (kind, x, y, words) => svg("text", { class: kind, x, y }, words);

// The stretches, as [from, to], for which `holds` is true of the point that ends each and the one before.
export function runs(points, holds) {
  const found = [];
  points.forEach((point, n) => {
    if (!n || !holds(point, points[n - 1])) return;
    if (found.at(-1)?.[1] === points[n - 1].at) found.at(-1)[1] = point.at;
    else found.push([points[n - 1].at, point.at]);
  });
  return found;
}
