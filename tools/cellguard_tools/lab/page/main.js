// Connects to the server, and hands each frame to the parts of the page.

import { Bench } from "./bench.js";
import { showBoard } from "./board.js";
import { Controls } from "./controls.js";
import { byId, setText } from "./dom.js";
import { listenForKeys } from "./keys.js";
import { Lessons } from "./lessons.js";
import { offerScenario } from "./save.js";
import { TimeBar } from "./time.js";

const ENDINGS = {
  1001: "The lab was stopped in its terminal. Run cellguard lab to start it again.",
  1013: "The lab has too many tabs open. Close one, and reload this page.",
};
const LOST = "The connection to the lab is lost. Reload this page, or run cellguard lab again.";

const socket = new WebSocket(`ws://${location.host}/socket`);
let panels = [];
let benches = [];
let run = null;
let refusal = "";

function send(action, fields = {}) {
  refusal = "";
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ do: action, ...fields }));
}

function show(frame) {
  if (frame.run !== run || frame.benches.length !== benches.length) {
    run = frame.run;
    benches.forEach((bench) => bench.remove());
    benches = frame.benches.map((_, index) => new Bench(byId("benches"), index, send));
  }
  document.body.classList.toggle("running", frame.clock.running);
  setText(byId("trouble"), frame.board?.trouble || refusal);
  panels.forEach((panel) => panel.show(frame));
  showBoard(frame.board);
  benches.forEach((bench, index) => bench.show(frame.benches[index], frame.clock));
}

const receivers = {
  hello(hello) {
    panels = [new Lessons(hello, send), new Controls(hello, send), new TimeBar(send)];
    listenForKeys();
  },
  frame: show,
  scenario: offerScenario,
  refused({ message }) {
    refusal = `The lab cannot do that: ${message}.`;
    setText(byId("trouble"), refusal);
  },
};

socket.addEventListener("message", ({ data }) => {
  const message = JSON.parse(data);
  receivers[message.type](message);
});

socket.addEventListener("close", ({ code }) => {
  setText(byId("trouble"), ENDINGS[code] ?? LOST);
  document.body.classList.remove("running");
  for (const region of document.querySelectorAll("nav, #save, aside, main, footer")) region.inert = true;
});
