// A key presses the visible button that lists it in aria-keyshortcuts.

export function listenForKeys() {
  document.addEventListener("keydown", (event) => {
    const paging = event.key === "PageDown" && event.target.matches("select, [type=range]");
    const busy = document.querySelector("dialog[open]") || listIsOpen();
    if (busy || paging || event.ctrlKey || event.metaKey || event.altKey) return;
    // A closed list takes a letter as a new choice, which would start the experiment again.
    if (event.target.matches("select") && /^\S$/u.test(event.key)) event.preventDefault();
    if (event.repeat && event.key !== ".") return;
    const selector = `[aria-keyshortcuts~="${CSS.escape(event.key)}" i]`;
    const button = [...document.querySelectorAll(selector)].find((it) => it.offsetParent);
    if (button) {
      event.preventDefault();
      button.click();
    }
  });
}

const listIsOpen = () => CSS.supports("selector(:open)") && document.querySelector("select:open");
