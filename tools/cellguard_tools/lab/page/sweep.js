// The live scope. It rolls at the pace of watching, so hours and microseconds share one screen.

import { clock, decimalsAt } from "./format.js";
import { lane } from "./lane.js";
import { Plot, box, line, runs, scale, text } from "./plot.js";

const LEAST_SPAN_S = 8;
const SPAN_S = 20;
const TALL_EM = 17; // from this height on there is room for the current, which the drawing also gives

export class Sweep {
  #plot;
  #points = [];
  #view = null;

  constructor(root) {
    this.#plot = new Plot(root, (plot) => (this.#view ? this.#draw(plot) : []));
  }

  show(view, { watched_s, now_us, pace, speed }) {
    const { swept, charge, discharge } = (this.#view = view);
    const now = { ...view.volts, current: view.current_a };
    if (now.cell !== null) {
      this.#points.push({ at: watched_s, now_us, pace, slowed: pace < speed, now, swept, charge, discharge });
    }
    this.#points = this.#points.filter(({ at }) => at >= watched_s - SPAN_S).slice(-1000);
    this.#plot.redraw();
  }

  close() {
    this.#plot.close();
  }

  #draw({ width, height, em }) {
    const points = this.#points;
    if (!points.length) return [];
    const [left, right] = [5 * em, width - 7.2 * em];
    const start = points[0].at;
    const x = scale(start, Math.max(start + LEAST_SPAN_S, points.at(-1).at), left, right);
    const gatesTop = height - 3.3 * em;
    const { has_sense, current_a } = this.#view;
    const third = has_sense ? ["sense"] : height > TALL_EM * em && current_a !== null ? ["current"] : [];
    const signals = ["cell", "vm", ...third];
    const shapes = [];
    let top = 0;
    for (const signal of signals) {
      const bottom = top + gatesTop / signals.length - 0.65 * em;
      shapes.push(...lane(signal, points, this.#view, x, { left, right, top, bottom, em }));
      top = bottom + 0.65 * em;
    }
    for (const gate of ["charge", "discharge"]) {
      shapes.push(...gateLane(gate, points, x, { left, right, top, bottom: top + 0.95 * em, em }));
      top += 1.1 * em;
    }
    return [...shapes, ...timeMarks(points, x, right, height - 0.55 * em, em)];
  }
}

// A thick bar while the FET is on, a thin dashed line while it is off, and a comb while it chatters.
function gateLane(gate, points, x, { left, right, top, bottom, em }) {
  const middle = (top + bottom) / 2;
  const last = points.at(-1);
  const steady = runs(points, (point, before) => before[gate] && (point.swept[gate] || !point[gate]));
  const blips = points.filter((point) => point[gate] && !point.swept[gate]);
  return [
    ...(gate === "charge" ? [text("heading end", left - 0.45 * em, bottom + 0.1 * em, "FETs")] : []),
    line("gate-off", [[left, middle], [x(last.at), middle]]),
    ...steady.map(([from, to]) => box("gate-on", x(from), top + 0.15 * em, x(to), bottom - 0.15 * em)),
    ...blips.map(({ at }) => box("gate-on", x(at) - 0.5, top + 0.15 * em, x(at), bottom - 0.15 * em)),
    text(last[gate] ? "note" : "level", right + 0.7 * em, middle, `${gate} ${last[gate] ? "on" : "OFF"}`),
  ];
}

function timeMarks(points, x, right, y, em) {
  const marks = [];
  const every_s = 2 ** Math.ceil(Math.log2((8 * em) / (x(1) - x(0))));
  let slot = null;
  let free = 0; // a slow frame can bring two marks close together
  for (const { at, now_us, pace } of points) {
    const next = Math.floor(at / every_s);
    if (next !== slot && (slot !== null || at < 0.2) && x(at) >= free) {
      const words = clock(now_us, decimalsAt(pace));
      free = x(at) + 0.6 * em * words.length;
      marks.push(line("tick", [[x(at), y - 0.7 * em], [x(at), y + 0.4 * em]]));
      marks.push(text("note", x(at) + 0.3 * em, y, words));
    }
    slot = next;
  }
  return marks;
}
