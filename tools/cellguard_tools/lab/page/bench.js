// One pack: its state in words, its delay timers, its drawing and its scope.

import { Capture } from "./capture.js";
import { Circuit } from "./circuit.js";
import { fromTemplate, setAttributes, setText } from "./dom.js";
import { brief, capital, duration, limit, typeset } from "./format.js";
import { Sweep } from "./sweep.js";

export class Bench {
  #root = fromTemplate("bench");
  #circuit = new Circuit(this.#find(".circuit"));
  #sweep = new Sweep(this.#find(".live svg"));
  #capture;

  constructor(parent, index, send) {
    this.#capture = new Capture(this.#find(".capture"), (number) => send("trip", { bench: index, number }));
    parent.append(this.#root);
  }

  show(view, clock) {
    setAttributes(this.#root, { "aria-label": view.part.name });
    this.#showStatus(view);
    const list = this.#find(".delays ul");
    view.timers.forEach((timer, n) => {
      showTimer(list.children[n] ?? list.appendChild(fromTemplate("timer")), timer, view.sense_ohm);
    });
    this.#circuit.show(view);
    this.#sweep.show(view, clock);
    this.#capture.show(view.capture);
  }

  remove() {
    this.#sweep.close();
    this.#capture.close();
    this.#root.remove();
  }

  #find(selector) {
    return this.#root.querySelector(selector);
  }

  #showStatus({ part, state, faults, why, release, timers }) {
    const timing = timers.filter((timer) => timer.left_us !== null).sort((a, b) => a.left_us - b.left_us)[0];
    const mood = faults.length ? "tripped" : timing ? "timing" : "normal";
    setAttributes(this.#find(".status"), { "data-mood": mood });
    setText(this.#find(".mark"), { tripped: "✕", timing: "!", normal: "✓" }[mood]);
    setText(this.#find(".state"), capital(state));
    setText(this.#find(".name"), part.name);
    setText(this.#find(".cause"), faults.length ? "Why" : "Earlier");
    setText(this.#find(".why"), typeset(why));
    setText(this.#find(".outlook"), release ? "Release" : "Now");
    setText(this.#find(".release"), typeset(release || outlook(timing)));
  }
}

function rule({ signal, side, limit_v }, sense_ohm) {
  const current = signal === "sense" && sense_ohm ? ` (${brief(Math.abs(limit_v) / sense_ohm)} A)` : "";
  return `${signal} ${side === "above" ? ">" : "<"} ${limit(signal, limit_v)}${current}`;
}

function outlook(timer) {
  if (!timer) return "Both FETs are on, so the cell may charge and discharge.";
  const { signal, side, limit_v, delay_us } = timer;
  const condition = `The ${signal} voltage is ${side} ${limit(signal, limit_v)}`;
  return `${condition}. If that lasts ${duration(delay_us)}, the IC trips.`;
}

function showTimer(row, timer, sense_ohm) {
  const { label, delay_us, left_us, tripped } = timer;
  const [name, condition, bar, count] = row.children;
  const phase = delay_us === null ? "absent" : tripped ? "tripped" : left_us === null ? "idle" : "running";
  const gone_us = { running: delay_us - left_us, tripped: delay_us }[phase] ?? 0;
  const words = {
    absent: () => "none",
    idle: () => duration(delay_us),
    running: () => `${duration(gone_us, 2)} / ${duration(delay_us)}`,
    tripped: () => "✕ tripped",
  };
  setAttributes(row, { "data-fault": timer.fault, "data-phase": phase });
  setText(name, label);
  setText(condition, phase === "absent" ? "not in this part" : rule(timer, sense_ohm));
  setAttributes(bar, { value: gone_us / (delay_us ?? 1), "aria-label": `${label} delay` });
  setText(count, words[phase]());
}
