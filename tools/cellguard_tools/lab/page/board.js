// The side panel for a real board.

import { byId, html } from "./dom.js";
import { capital, clock } from "./format.js";

let shown = "";

export function showBoard({ board, packs }) {
  byId("no-board").hidden = packs.length > 0;
  byId("board").hidden = !board;
  document.body.classList.toggle("stale", Boolean(board?.trouble));
  if (!board || JSON.stringify(board) === shown) return;
  shown = JSON.stringify(board);
  const facts = Object.entries(board.facts).flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);
  byId("facts").replaceChildren(...facts);
  byId("log").replaceChildren(...board.log.map(entry));
}

function entry({ time_us, state, cause }) {
  const item = html("li", {}, capital(state) + (cause ? ` (${cause})` : ""));
  item.prepend(html("time", {}, clock(time_us, 3)));
  return item;
}
