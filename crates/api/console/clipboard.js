// Text to copy.

import { button } from "./controls.js";
import { h } from "./dom.js";
import { toast } from "./messages.js";

/** @param {HTMLElement} source */
async function copy(source) {
  try {
    await navigator.clipboard.writeText(source.textContent ?? "");
  } catch {
    // Browsers have that interface only with HTTPS or on loopback, and may refuse it there too.
    getSelection()?.selectAllChildren(source);
    if (!document.execCommand("copy")) {
      return toast("The text is selected. Copy it with the keyboard.", { tone: "info" });
    }
  }
  toast("Copied.");
}

/** @param {string} text @param {string} what */
export function copyable(text, what) {
  const source = h("div", "listing", text);
  return h("div", "copyable", source,
    button("Copy", () => copy(source), { icon: "copy", label: `Copy ${what}` }));
}
