// Free play: the parts, the cell, and what is plugged in.

import { byId, html, onPress, setAttributes, setText } from "./dom.js";
import { amps } from "./format.js";

const CURRENTS_A = [0.1, 0.2, 0.5, 0.8, 1, 1.5, 2, 2.5, 3.5, 4, 6];
const FIRST_CURRENT_A = { load: 0.8, charger: 0.5 };

export class Controls {
  #send;
  #plugged = [];
  #run = null;
  #dragging = false;

  constructor({ chemistries }, send) {
    this.#send = send;
    for (const [value, label] of Object.entries(chemistries)) {
      byId("chemistry").append(html("option", { value }, label));
    }
    for (const id of ["part", "beside", "chemistry", "worn"]) {
      byId(id).addEventListener("change", () => this.#setUp(id));
    }
    for (const button of this.#plugs) onPress(button, () => this.#toggle(button.dataset));
    for (const slot of Object.keys(FIRST_CURRENT_A)) this.#wireCurrent(slot);
    this.#wireCharge();
    onPress(byId("close"), () => send("close"));
  }

  show({ view, run, parts, setup, opened, plugged, packs }) {
    byId("play").hidden = view !== "play";
    if (view !== "play") return;
    if (run !== this.#run) {
      this.#run = run;
      listParts(parts);
      for (const id of ["part", "beside", "chemistry"]) byId(id).value = setup[id];
      byId("worn").checked = setup.worn;
    }
    byId("opened").hidden = !opened;
    byId("cell").hidden = Boolean(opened);
    for (const key of opened ? ["title", "latest"] : []) {
      setText(byId(`opened-${key}`), opened[key]);
      setAttributes(byId(`opened-${key}`), { title: opened[key] });
    }
    this.#plugged = plugged;
    for (const button of this.#plugs) {
      setAttributes(button, { "aria-pressed": plugged.includes(button.dataset.plug) });
    }
    if (!this.#dragging) byId("percent").value = Math.round(packs[0].percent);
    label(byId("percent"), `${byId("percent").value} %`);
  }

  get #plugs() {
    return document.querySelectorAll("[data-plug]");
  }

  // A new part brings the chemistry that it is made for.
  #setUp(changed) {
    const [part, beside, chemistry] = ["part", "beside", "chemistry"].map((id) => byId(id).value);
    this.#send("setup", { part, beside, worn: byId("worn").checked, ...(changed === "part" ? {} : { chemistry }) });
  }

  #toggle({ plug, slot }) {
    if (this.#plugged.includes(plug)) this.#send("unplug", { slot });
    else this.#plug(plug, slot);
  }

  #plug(what, slot) {
    this.#send("plug", { what, current: CURRENTS_A[byId(`${slot}-current`)?.value] });
  }

  #wireCurrent(slot) {
    const slider = byId(`${slot}-current`);
    const relabel = () => label(slider, amps(CURRENTS_A[slider.value]));
    slider.max = CURRENTS_A.length - 1;
    slider.value = CURRENTS_A.indexOf(FIRST_CURRENT_A[slot]);
    relabel();
    slider.addEventListener("input", () => {
      relabel();
      const adjustable = slot === "load" ? ["load"] : ["charger", "faulty"];
      const what = adjustable.find((it) => this.#plugged.includes(it));
      if (what) this.#plug(what, slot);
    });
  }

  #wireCharge() {
    const slider = byId("percent");
    slider.addEventListener("input", () => this.#send("charge", { percent: slider.valueAsNumber }));
    // The slider follows the cell, except while a hand is on it.
    for (const name of ["pointerdown", "keydown"]) slider.addEventListener(name, () => (this.#dragging = true));
    for (const name of ["pointerup", "pointercancel", "keyup"]) {
      window.addEventListener(name, () => (this.#dragging = false));
    }
    onPress(byId("flatten"), () => this.#send("flatten"));
  }
}

function listParts(parts) {
  const options = () =>
    Object.entries(parts).map(([value, chemistry]) =>
      html("option", { value }, chemistry === "lithium-ion" ? value : `${value} (${chemistry.replace("-ion", "")})`),
    );
  byId("part").replaceChildren(...options());
  byId("beside").replaceChildren(html("option", { value: "" }, "nothing"), ...options());
}

function label(slider, text) {
  setText(slider.nextElementSibling, text);
  setAttributes(slider, { "aria-valuetext": text });
}
