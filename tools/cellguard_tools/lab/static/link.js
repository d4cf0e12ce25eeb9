// The static site's way to the lab's Python, which runs in a worker. It takes the place of page/link.js.

import { offerPort } from "./serial.js";

const FRAME_MS = 40;

export function connect(receive) {
  const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
  const call = (method, ...values) => worker.postMessage({ method, values });
  const hasSerial = navigator.serial && document.featurePolicy?.allowsFeature("serial") !== false; // a frame may not
  const write = hasSerial && offerPort((event, text) => call("port", event, text));
  let asked_ms = 0;

  // One frame is asked for at a time, so that a slow or hidden page never has a queue of them.
  function tick() {
    asked_ms = performance.now();
    call("tick");
  }

  worker.addEventListener("message", ({ data: { method, messages } }) => {
    if (method === "tick") setTimeout(tick, Math.max(4, asked_ms + FRAME_MS - performance.now()));
    for (const message of messages.map((text) => JSON.parse(text))) {
      if (message.type === "write") write(message.text);
      else receive(message);
    }
    if (method === "start") {
      tick();
      keepOffline();
    }
  });
  worker.addEventListener("error", ({ message }) => {
    worker.terminate();
    const cause = message?.trim().split("\n").at(-1) ?? "one of its files is missing, or this browser is too old";
    receive({ type: "ended", message: `The lab has stopped (${cause}). Reload this page to try again.` });
  });
  call("start", Boolean(write));
  return (request) => call("hear", request);
}

async function keepOffline() {
  try {
    await navigator.serviceWorker.register(new URL("offline.js", import.meta.url));
  } catch {
    // Plain http and some frames allow none. The lab then needs the network to start, and no more.
  }
}
