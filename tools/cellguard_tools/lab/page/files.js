// Opens a user's file, and hands a scenario to the browser as a download.

import { byId, html, onPress, setText } from "./dom.js";

const LARGEST_BYTES = 1_000_001; // one more than the lab takes, so that it is the one to say so
const FILE = "lab.toml";

// A part file's path may hold anything, and this line is there to be pasted into a shell.
const quoted = (word) => (/^[\w./:-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

export function offerFiles(send) {
  onPress(byId("save"), () => send("save"));
  onPress(byId("open"), () => byId("file").click());
  byId("file").addEventListener("change", async ({ target }) => {
    for (const file of target.files) {
      const bytes = new Uint8Array(await file.slice(0, LARGEST_BYTES).arrayBuffer());
      send("file", { name: file.name, bytes: Array.from(bytes, (byte) => String.fromCharCode(byte)).join("") });
    }
    target.value = ""; // so that the same file, once mended, can be opened again
  });
}

export function offerScenario({ text, beside }) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  html("a", { href, download: FILE }).click();
  const options = ["", ...beside.map((part) => ` --part ${quoted(part)}`)];
  setText(byId("replay"), options.map((option) => `cellguard simulate ${FILE}${option}`).join("\n"));
  byId("saved").addEventListener("close", () => URL.revokeObjectURL(href), { once: true });
  byId("saved").showModal();
}
