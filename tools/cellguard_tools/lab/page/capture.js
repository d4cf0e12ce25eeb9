// A close-up of one trip, on a true time axis: the signal, its threshold and the delay.

import { onPress, setAttributes, setText, setUsable, svg } from "./dom.js";
import { clock, duration, limit } from "./format.js";
import { Plot, box, fit, line, scale, text } from "./plot.js";

export class Capture {
  #root;
  #plot;
  #capture = null;
  #shown = "";

  // `choose` asks for a trip by its number; 0 asks for whichever is the latest.
  constructor(root, choose) {
    this.#root = root;
    this.#plot = new Plot(root.querySelector("svg"), (plot) => (this.#capture ? draw(this.#capture, plot) : empty(plot)));
    onPress(root.querySelector(".earlier"), () => choose(this.#capture.number - 1));
    onPress(root.querySelector(".later"), () => {
      const { number, count } = this.#capture;
      choose(number + 1 < count ? number + 1 : 0);
    });
  }

  show(capture) {
    if (JSON.stringify(capture) === this.#shown) return;
    this.#shown = JSON.stringify(capture);
    this.#capture = capture;
    this.#root.classList.toggle("filled", capture !== null);
    const { number, oldest, count, label, delay_us } = capture ?? {};
    setText(this.#root.querySelector("h3"), capture ? `Trip ${number} of ${count}` : "Trips");
    setUsable(this.#root.querySelector(".earlier"), number > oldest);
    setUsable(this.#root.querySelector(".later"), number < count);
    const summary = capture ? `${label}, cut after ${duration(delay_us)}` : "No trip yet";
    setAttributes(this.#root.querySelector("svg"), { "aria-label": summary });
    this.#plot.redraw();
  }

  close() {
    this.#plot.close();
  }
}

function empty({ width, height, em }) {
  return [
    box("lane", 0, 0, width, height),
    text("note middle", width / 2, height / 2 - 0.7 * em, "Each trip is"),
    text("note middle", width / 2, height / 2 + 0.7 * em, "captured here"),
  ];
}

function draw({ label, signal, side, time_us, limit_v, delay_us, from_us, to_us, points }, { width, height, em }) {
  const bottom = height - 1.4 * em;
  const x = scale(from_us, to_us, 0, width);
  const seen = within(points, from_us, to_us);
  // Once the FET is off, vm leaps to the cell's voltage. That goes off the scale, which is for the cause.
  const cause = signal === "cell" ? seen : seen.slice(0, seen.findLastIndex(([at]) => at < 0) + 2);
  const top = 3 * em;
  const fitted = fit([limit_v, ...cause.map(([, v]) => v), ...(signal === "cell" ? [] : [0])], 0.02, top, bottom - 0.3 * em);
  const y = (v) => Math.min(Math.max(fitted(v), top - 0.4 * em), bottom);
  const [begun, cut] = [x(-delay_us), x(0)];
  const ruler = 2.6 * em;
  const heading = text("heading", 0.5 * em, 0.9 * em, label);
  if (width > 15 * em) heading.append(svg("tspan", { class: signal, dx: 0.6 * em }, signal));
  return [
    box("lane", 0, 0, width, bottom),
    box("slowed", begun, ruler, cut, bottom),
    heading,
    line("ruler", [[begun, ruler + 0.4 * em], [begun, ruler], [cut, ruler], [cut, bottom]]),
    text("heading middle", (begun + cut) / 2, ruler - 0.6 * em, duration(delay_us)),
    text("note", cut + 0.3 * em, ruler - 0.6 * em, width > 15 * em && cut - begun > 4 * em ? "FET off" : ""),
    ...(signal === "cell" ? [] : [line("zero", [[0, y(0)], [width, y(0)]])]),
    line("level trip", [[0, y(limit_v)], [width, y(limit_v)]]),
    line(`trace ${signal}`, seen.map(([at, v]) => [x(at), y(v)])),
    text("level", 0.3 * em, y(limit_v) + (side === "above" || y(limit_v) > bottom - 1.4 * em ? -0.7 : 0.7) * em, limit(signal, limit_v)),
    text("note end", width, height - 0.55 * em, `at ${clock(time_us, 6)}`),
  ];
}

// The points in this span. Those just outside it are slid along their lines to its edges.
function within(points, from_us, to_us) {
  return points.map(([at, v], n) => {
    const edge = Math.min(Math.max(at, from_us), to_us);
    const [otherAt, otherV] = points[at < from_us ? n + 1 : n - 1] ?? [at, v];
    return edge === at || otherAt === at ? [edge, v] : [edge, scale(at, otherAt, v, otherV)(edge)];
  });
}
