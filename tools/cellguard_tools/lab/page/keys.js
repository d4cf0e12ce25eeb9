// A key presses the visible button that lists it in aria-keyshortcuts.

export function listenForKeys() {
  document.addEventListener("keydown", (event) => {
    const busy = event.target.matches("select") || document.querySelector("dialog[open]");
    const paging = event.key === "PageDown" && event.target.matches("input");
    if (busy || paging || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.repeat && event.key !== ".") return;
    const selector = `[aria-keyshortcuts~="${CSS.escape(event.key)}" i]`;
    const button = [...document.querySelectorAll(selector)].find((it) => it.offsetParent);
    if (button) {
      event.preventDefault();
      button.click();
    }
  });
}
