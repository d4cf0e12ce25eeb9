// Hands a scenario to the browser as a download, and says how to replay it.

import { byId, html, setText } from "./dom.js";

const FILE = "lab.toml";

// A part file's path may hold anything, and this line is there to be pasted into a shell.
const quoted = (word) => (/^[\w./:-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

export function offerScenario({ text, beside }) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  html("a", { href, download: FILE }).click();
  const options = ["", ...beside.map((part) => ` --part ${quoted(part)}`)];
  setText(byId("replay"), options.map((option) => `cellguard simulate ${FILE}${option}`).join("\n"));
  byId("saved").addEventListener("close", () => URL.revokeObjectURL(href), { once: true });
  byId("saved").showModal();
}
