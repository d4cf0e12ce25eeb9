// The way to the lab's Python in `cellguard lab`. The static site has another: static/link.js.

const ENDINGS = {
  1001: "The lab was stopped in its terminal. Run cellguard lab to start it again.",
  1013: "The lab has too many tabs open. Close one, and reload this page.",
};
const LOST = "The connection to the lab is lost. Reload this page, or run cellguard lab again.";

// `receive` is given each message. Gives the function that sends a request.
export function connect(receive) {
  const socket = new WebSocket(`ws://${location.host}/socket`);
  socket.addEventListener("message", ({ data }) => receive(JSON.parse(data)));
  socket.addEventListener("close", ({ code }) => receive({ type: "ended", message: ENDINGS[code] ?? LOST }));
  return (request) => socket.readyState === WebSocket.OPEN && socket.send(request);
}
