// The browser's serial port. Only bytes pass here: the lab's Python speaks the console's protocol.

import { byId, onPress, setText } from "./dom.js";

const UNPLUGGED = "Lost the board: it was unplugged or reset. Waiting for it to come back.";
const BUSY = "That port cannot be opened: close the program that has it, such as Thonny or mpremote.";
const FORBIDDEN = "This page may not use serial ports here: open it in a tab of its own.";

// `tell` is given "opened", "received" or "closed", and a text. Gives the function that writes to the port.
export function offerPort(tell) {
  const button = byId("connect");
  let reader = null;
  let writer = null;
  let lost = null; // the name of the port to wait for

  const write = (text) => writer?.write(new TextEncoder().encode(text)).catch(() => {}); // the reader tells

  async function follow(port) {
    try {
      await port.open({ baudRate: 115200, bufferSize: 16384 });
    } catch {
      return tell("closed", BUSY);
    }
    [writer, lost] = [port.writable.getWriter(), null];
    tell("opened", nameOf(port));
    setText(button, "Disconnect");
    const asked = await read(port);
    if (asked) await write("stream off\r\n");
    writer.releaseLock();
    reader = writer = null;
    await port.setSignals({ requestToSend: false }).catch(() => {}); // before DTR falls, or an ESP32 resets
    await port.close().catch(() => {});
    lost = asked ? null : nameOf(port);
    tell("closed", asked ? "" : UNPLUGGED);
    setText(button, "Connect a board");
  }

  // True once the user lets go. An overrun ends one stream, and the port then offers another.
  async function read(port) {
    while (port.readable) {
      reader = port.readable.getReader();
      const decoder = new TextDecoder();
      try {
        for (let chunk; !(chunk = await reader.read()).done; ) {
          tell("received", decoder.decode(chunk.value, { stream: true }));
        }
        return true;
      } catch {
        continue;
      } finally {
        reader.releaseLock();
      }
    }
    return false;
  }

  button.hidden = false;
  onPress(button, async () => {
    if (reader) return reader.cancel();
    try {
      follow(await navigator.serial.requestPort());
    } catch ({ name }) {
      if (name !== "NotFoundError") tell("closed", FORBIDDEN); // otherwise, none was chosen
    }
  });
  navigator.serial.addEventListener("connect", ({ target }) => lost === nameOf(target) && follow(target));
  addEventListener("pagehide", () => write("stream off\r\n"));
  return write;
}

function nameOf(port) {
  const { usbVendorId, usbProductId } = port.getInfo();
  const hex = (id) => id.toString(16).padStart(4, "0");
  return usbVendorId ? `USB ${hex(usbVendorId)}:${hex(usbProductId)}` : "serial";
}
