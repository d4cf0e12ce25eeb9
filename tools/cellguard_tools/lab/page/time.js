// The bar that pauses, steps and paces simulated time.

import { byId, onPress, setAttributes, setText, setUsable } from "./dom.js";
import { clock, duration, paceWords } from "./format.js";

export class TimeBar {
  #clock = {};

  constructor(send) {
    onPress(byId("pause"), () => send("pause", { on: this.#clock.running }));
    for (const id of ["step", "restart"]) onPress(byId(id), () => send(id));
    byId("speed").addEventListener("input", ({ target }) => send("speed", { speed: Number(`1e${target.value}`) }));
    byId("slow").addEventListener("change", ({ target }) => send("slow", { on: target.checked }));
  }

  show({ board, clock: now }) {
    byId("time").hidden = Boolean(board);
    if (board) return;
    if (now.speed !== this.#clock.speed) {
      byId("speed").value = Math.round(Math.log10(now.speed));
      setAttributes(byId("speed"), { "aria-valuetext": paceWords(now.speed) });
    }
    if (now.slow_motion !== this.#clock.slow_motion) byId("slow").checked = now.slow_motion;
    this.#clock = now;
    setText(byId("pause"), now.running || now.ended ? "Pause" : "Play");
    setText(byId("step"), now.ended ? "Step" : `Step ${duration(now.step_us, 2)}`);
    for (const id of ["pause", "step"]) setUsable(byId(id), !now.ended);
    setText(byId("now"), clock(now.now_us, 6));
    setText(byId("pace"), describe(now));
    byId("clock").classList.toggle("slowed", now.running && now.pace !== now.speed);
  }
}

function describe({ running, ended, lagging, catching_up, pace, speed }) {
  if (catching_up) return "catching up…";
  if (ended) return "waiting for you";
  if (!running) return `paused, ${paceWords(speed)}`;
  return lagging ? "as fast as it can" : paceWords(pace);
}
