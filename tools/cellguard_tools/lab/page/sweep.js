// The live scope. It rolls at the pace of watching, so hours and microseconds share one screen.

import { clock, decimalsAt, limit, volts } from "./format.js";
import { Plot, box, fit, line, scale, text } from "./plot.js";

const LEAST_SPAN_S = 8;
const SPAN_S = 20;
const TALL_EM = 15; // from this height on there is room for vm

export class Sweep {
  #plot;
  #points = [];
  #part = null;

  constructor(root) {
    this.#plot = new Plot(root, (plot) => (this.#part ? this.#draw(plot) : []));
  }

  show({ part, volts: now, swept, charge, discharge }, { watched_s, now_us, pace, speed }) {
    this.#part = part;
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
    const [left, right] = [3.3 * em, width - 7.5 * em];
    const start = points[0].at;
    const x = scale(start, Math.max(start + LEAST_SPAN_S, points.at(-1).at), left, right);
    const gatesTop = height - 3.7 * em;
    const shares = height > TALL_EM * em ? { cell: 0.42, sense: 0.38, vm: 0.2 } : { cell: 0.5, sense: 0.5 };
    const shapes = [];
    let top = 0;
    for (const [signal, share] of Object.entries(shares)) {
      const area = { left, right, top, bottom: top + share * gatesTop - 0.45 * em, em };
      shapes.push(...lane(signal, points, this.#part, x, area));
      top += share * gatesTop;
    }
    for (const gate of ["charge", "discharge"]) {
      shapes.push(...gateLane(gate, points, x, { left, right, top, bottom: top + 0.95 * em, em }));
      top += 1.2 * em;
    }
    return [...shapes, ...timeMarks(points, x, right, height - 0.55 * em, em)];
  }
}

// The thresholds near enough to the signal to matter, highest first. They are only drawn, never tested.
function levels(signal, part, low, high) {
  const level = (field, name) => ({ v: part[`${field}_mv`] / 1000, name });
  if (signal === "cell") {
    const middle = (part.overcharge_release_mv + part.overdischarge_release_mv) / 2000;
    const upper = [level("overcharge", "trip"), level("overcharge_release", "release")];
    const lower = [level("overdischarge_release", "release"), level("overdischarge", "trip")];
    const empty = !part.zero_volt_charging && low < 2 ? [level("zero_volt", "empty")] : [];
    return [...(high >= middle ? upper : []), ...(low < middle ? lower : []), ...empty];
  }
  if (signal === "vm") return [];
  const [short, over] = [level("short_circuit", "short"), level("discharge_overcurrent", "trip")];
  const charging = low < -0.003 && part.charge_overcurrent_us !== null;
  return [...(high > 2 * over.v ? [short] : []), over, ...(charging ? [level("charge_overcurrent", "trip")] : [])];
}

function lane(signal, points, part, x, { left, right, top, bottom, em }) {
  const extremes = points.flatMap(({ swept }) => swept[signal]);
  const [low, high] = [Math.min(...extremes), Math.max(...extremes)];
  const marks = levels(signal, part, low, high);
  const y = fit([low, high, ...marks.map(({ v }) => v), ...(signal === "cell" ? [] : [0])], 0.1, top, bottom);
  const trace = points.flatMap(({ at, now, swept }) => {
    const farthestFirst = (a, b) => Math.abs(b - now[signal]) - Math.abs(a - now[signal]);
    return [...swept[signal].toSorted(farthestFirst), now[signal]].map((v) => [x(at), y(v)]);
  });
  const rows = spread(marks.map(({ v }) => y(v)), 1.1 * em, top + 0.4 * em, bottom - 0.4 * em);
  const [endX, endY] = trace.at(-1);
  return [
    box("lane", left, top, right, bottom),
    ...runs(points, ({ slowed }) => slowed).map(([from, to]) => box("slowed", x(from), top, x(to), bottom)),
    text(`title ${signal}`, left - 0.45 * em, (top + bottom) / 2, signal),
    ...marks.flatMap(({ v, name }, n) => [
      line(`level ${name}`, [[left, y(v)], [right, y(v)], [right + 0.5 * em, rows[n]]]),
      text(`level ${name}`, right + 0.7 * em, rows[n], `${name} ${limit(signal, v)}`),
    ]),
    ...(marks.length ? [] : [text("note", right + 0.7 * em, (top + bottom) / 2, `now ${volts(points.at(-1).now[signal])}`)]),
    line(`trace ${signal}`, trace),
    line(`pen ${signal}`, [[endX, endY], [endX, endY]]),
  ];
}

// A thick bar while the FET is on, a thin dashed line while it is off, and a comb while it chatters.
function gateLane(gate, points, x, { left, right, top, bottom, em }) {
  const middle = (top + bottom) / 2;
  const last = points.at(-1);
  const steady = runs(points, (point) => point.swept[gate]);
  const blips = points.filter((point) => point[gate] && !point.swept[gate]);
  return [
    ...(gate === "charge" ? [text("title", left - 0.45 * em, bottom + 0.1 * em, "FETs")] : []),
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
  for (const { at, now_us, pace } of points) {
    const next = Math.floor(at / every_s);
    if (next !== slot && (slot !== null || at < 0.2)) {
      marks.push(line("tick", [[x(at), y - 0.7 * em], [x(at), y + 0.4 * em]]));
      marks.push(text("note", x(at) + 0.3 * em, y, clock(now_us, decimalsAt(pace))));
    }
    slot = next;
  }
  return marks;
}

// The stretches, as [from, to], that end in points for which `holds` is true.
function runs(points, holds) {
  const found = [];
  points.forEach((point, n) => {
    if (!n || !holds(point)) return;
    if (found.at(-1)?.[1] === points[n - 1].at) found.at(-1)[1] = point.at;
    else found.push([points[n - 1].at, point.at]);
  });
  return found;
}

// Moves labels, given from the top down, just enough to keep them apart and inside their lane.
function spread(rows, gap, top, bottom) {
  const moved = [...rows];
  moved.forEach((row, n) => (moved[n] = Math.max(row, n ? moved[n - 1] + gap : top)));
  for (let n = moved.length - 1; n >= 0; n--) moved[n] = Math.min(moved[n], (moved[n + 1] ?? bottom + gap) - gap);
  return moved;
}
