// Brings the circuit drawing in index.html to life. A positive current here discharges the cell.

import { setAttributes, setText, svg } from "./dom.js";
import { amps, cellVolts, volts } from "./format.js";

const TOP = 46;
const BOTTOM = 232;
const SLOT_X = { load: 510, short: 582, charger: 654 };
const NAMES = { load: "Load", motor: "Motor", short: "Short", charger: "Charger" };
const LEAST_DEVICE_A = 1e-4; // less is only the IC's own pull on vm
const ARROW = "M-8-10L10 0L-8 10Z";

export class Circuit {
  #root;
  #flows = new Map();

  constructor(root) {
    this.#root = root;
    for (const [slot, x] of Object.entries(SLOT_X)) {
      this.#find(".leads").append(svg("path", { class: "wire", "data-lead": slot, d: `M${x} ${TOP}V${BOTTOM}` }));
      this.#find(`[data-slot=${slot}]`).append(svg("text", { class: "minor", y: 118 }), svg("text", { class: "volts", y: 137 }));
    }
  }

  show(view) {
    const flowing = view.conduction.charge !== "none";
    const current = currentWords(view.current_a, flowing);
    setText(this.#find(".amps"), current);
    this.#find(".amps").classList.toggle("flowing", flowing);
    this.#showNodes(view);
    const fets = ["discharge", "charge"].map((gate) => this.#showFet(gate, view[gate], view.conduction[gate]));
    this.#flow("pack", flowing ? -view.current_a : 0, packPath(view.conduction), `translate(${318} ${TOP})`);
    this.#showDevices(view.devices);
    setAttributes(this.#root, { "aria-label": `Circuit. ${fets.join(". ")}. ${current}.` });
  }

  #find(selector) {
    return this.#root.querySelector(selector);
  }

  #showNodes({ part, asleep, percent, sense_ohm, volts: nodes }) {
    for (const [node, v] of Object.entries(nodes)) {
      const unknown = node === "between" ? "" : "?";
      setText(this.#find(`[data-node=${node}]`), v === null ? unknown : (node === "cell" ? cellVolts : volts)(v));
    }
    const height = 0.76 * Math.min(100, Math.max(0, percent ?? 0));
    setAttributes(this.#find(".level"), { y: (177 - height).toFixed(1), height: height.toFixed(1) });
    setText(this.#find(".percent"), percent === null ? "cell" : `${Math.round(Math.max(0, percent))}%`);
    setText(this.#find(".sense-ohm"), sense_ohm ? `${sense_ohm * 1000} mΩ` : "");
    setText(this.#find(".chip-name"), part.name);
    this.#find(".chip-name").classList.toggle("long", part.name.length > 16);
    setText(this.#find(".chip-note"), asleep ? "asleep  z z z" : "protection IC");
    this.#root.classList.toggle("asleep", asleep);
  }

  #showFet(gate, on, conduction) {
    const fet = this.#find(`[data-gate=${gate}]`);
    const words = on ? "ON" : conduction === "diode" ? "OFF, diode conducts" : "OFF";
    setAttributes(fet, { "data-on": on, "data-conduction": conduction });
    setText(fet.querySelector(".switched"), words);
    return `The ${gate} FET is ${words}`;
  }

  // From the far end inwards, since each stretch of rail carries all that lies beyond it.
  #showDevices(devices) {
    let beyond_a = 0;
    let beyond_x = SLOT_X.charger;
    for (const [slot, x] of Object.entries(SLOT_X).reverse()) {
      const device = devices[slot];
      const drawn_a = significant(device?.drawn_a ?? 0);
      const rails = `M${x} ${TOP}H${beyond_x}M${beyond_x} ${BOTTOM}H${x}`;
      this.#flow(`beyond ${slot}`, significant(beyond_a), rails);
      this.#flow(slot, drawn_a, `M${x} ${TOP}V${BOTTOM}`, `translate(${x} 80) rotate(90)`);
      this.#showDevice(slot, device, drawn_a);
      beyond_a += drawn_a;
      beyond_x = x;
    }
  }

  #showDevice(slot, device, drawn_a) {
    const group = this.#find(`[data-slot=${slot}]`);
    const use = device ? (drawn_a ? "busy" : "idle") : "unplugged";
    setAttributes(group, { "data-use": use, "data-kind": device?.kind ?? slot });
    setAttributes(this.#find(`[data-lead=${slot}]`), { "data-use": use });
    setText(group.querySelector(".minor"), NAMES[device?.kind] ?? NAMES[slot]);
    setText(group.querySelector(".volts"), { busy: amps(drawn_a), idle: "0 A", unplugged: "" }[use]);
    const sign = group.querySelector(".sign");
    if (slot === "load") setText(sign, device?.kind === "motor" ? "M" : "");
    if (slot === "charger") setText(sign, device?.limit_v ? `${device.limit_v.toFixed(1)} V` : "DC");
  }

  #flow(name, current_a, d, arrowPlace) {
    if (!this.#flows.has(name)) {
      const group = svg("g", { "data-flow": name });
      group.append(svg("path", { class: "band" }), svg("path", { class: "beads" }));
      if (arrowPlace) group.append(svg("path", { class: "arrow", d: ARROW }));
      this.#flows.set(name, this.#find(".flows").appendChild(group));
    }
    const group = this.#flows.get(name);
    const [band, beads, arrow] = group.children;
    const size = Math.abs(current_a);
    setAttributes(group, {
      "data-way": current_a > 0 ? "out" : current_a < 0 ? "in" : "none",
      "data-size": size < 0.01 ? "trickle" : size < 2.9 ? "usual" : "heavy",
    });
    for (const path of [band, beads]) setAttributes(path, { d });
    if (arrow) setAttributes(arrow, { transform: `${arrowPlace} rotate(${current_a < 0 ? 180 : 0})` });
  }
}

const significant = (current_a) => (Math.abs(current_a) < LEAST_DEVICE_A ? 0 : current_a);

function currentWords(current_a, flowing) {
  if (current_a === null) return "current not measured";
  return flowing ? `${amps(current_a)} ${current_a > 0 ? "charging" : "discharging"}` : "no current";
}

function packPath(conduction) {
  const through = (gate, x) => (conduction[gate] === "diode" ? `H${x + 28}v26h-56v-26` : "");
  return `M${SLOT_X.load} ${BOTTOM}${through("charge", 346)}${through("discharge", 218)}H48V${TOP}H${SLOT_X.load}`;
}
