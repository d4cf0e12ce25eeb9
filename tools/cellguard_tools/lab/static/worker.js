// Runs the lab's Python in Pyodide. `make site` writes downloads.js and Pyodide's files beside this one.

import { LOCK, SIZES } from "./downloads.js";

const TOTAL_BYTES = Object.values(SIZES).reduce((sum, bytes) => sum + bytes);
let loaded_bytes = 0;
let lab = null;

function report(words, share) {
  postMessage({ messages: [JSON.stringify({ type: "loading", words, share })] });
}

async function download(name) {
  const response = await fetch(name);
  if (!response.ok) throw new Error(`${name} could not be loaded: status ${response.status}`);
  const counter = new TransformStream({
    transform(chunk, onward) {
      loaded_bytes += chunk.length;
      const [loaded, total] = [loaded_bytes, TOTAL_BYTES].map((bytes) => (bytes / 1e6).toFixed(1));
      report(`Loading: ${loaded} of ${total} MB`, loaded_bytes / TOTAL_BYTES);
      onward.enqueue(chunk);
    },
  });
  let body = response.body.pipeThrough(counter);
  if (name.endsWith(".bin")) body = body.pipeThrough(new DecompressionStream("gzip"));
  return new Response(body).arrayBuffer();
}

async function start(hasSerial) {
  const [{ loadPyodide }, glue, wasm, stdlib, sources] = await Promise.all([
    import("./pyodide.js"),
    ...["pyodide.asm.bin", "pyodide.wasm.bin", "python_stdlib.zip", "lab.zip"].map(download),
  ]);
  report("Starting Python…", null);
  const { default: createPyodideModule } = await import(URL.createObjectURL(new Blob([glue], { type: "text/javascript" })));
  await WebAssembly.compile(wasm); // Pyodide would hang where this fails
  // Pyodide asks for these two itself. It gets what is here already, and can reach nothing else.
  self.fetch = async (url) =>
    String(url).endsWith(".wasm")
      ? new Response(wasm, { headers: { "Content-Type": "application/wasm" } })
      : new Response(stdlib);
  const indexURL = new URL(".", import.meta.url).href;
  const pyodide = await loadPyodide({ indexURL, createPyodideModule, lockFileContents: LOCK });
  pyodide.unpackArchive(sources, "zip");
  lab = pyodide.pyimport("cellguard_tools.lab.in_browser").InBrowser(hasSerial);
  return lab.greet();
}

const methods = {
  start,
  tick: () => lab.tick(),
  hear: (request) => lab.hear(request),
  port(event, text) {
    const port = lab.port;
    port[event](text);
    port.destroy();
  },
};

addEventListener("message", async ({ data: { method, values } }) => {
  try {
    const replies = await methods[method](...values);
    postMessage({ method, messages: [...(replies ?? [])] });
    replies?.destroy();
  } catch (error) {
    reportError(error);
  }
});
