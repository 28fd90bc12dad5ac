// Tells the person how something went.

import { hasStatus } from "./api.js";
import { fill, h } from "./dom.js";
import { reason } from "./format.js";
import { icon } from "./icons.js";
import { isAbort } from "./timing.js";

/** @type {Record<Tone, import("./icons.js").IconName>} */
const ICONS = {
  plain: "info", info: "info", good: "good", warn: "warn", bad: "warn", block: "block",
};

/** @param {Tone} tone @param {...Child} children */
export function notice(tone, ...children) {
  return h("div", `notice ${tone}`, icon(ICONS[tone]), h("div", {}, children));
}

/** @param {unknown} error */
export const failure = (error) => h("div", { role: "alert" }, notice("bad", reason(error)));

/** Shows the last failure of something that is repeated, without saying it again each time. */
export function troubleSpot() {
  const element = h("div", "slot");
  /** @param {unknown} error */
  const report = (error) => {
    if (element.textContent !== (error ? reason(error) : "")) {
      fill(element, error ? failure(error) : null);
    }
  };
  return { element, report };
}

/** A failure or an offer to undo belongs to its page. Good news may be of the step to the next. */
export function clearLastingToast() {
  document.querySelector(".toast.lasting")?.remove();
}

/** @param {string} text @param {{tone?: Tone, undo?: () => void}} [options] */
export function toast(text, { tone = "good", undo } = {}) {
  const close = () => element.remove();
  const onclick = () => {
    close();
    undo?.();
  };
  const dismiss = { class: "button quiet bare", "aria-label": "Dismiss", onclick: close };
  /** @type {HTMLElement} */
  const element = h("div", `toast ${tone}`,
    icon(ICONS[tone]),
    h("span", {}, text),
    undo && h("button", { class: "button", onclick }, "Undo"),
    h("button", dismiss, icon("close")));
  document.getElementById("toasts")?.replaceChildren(element);
  // What needs reading or deciding stays until the next message or page.
  if (tone === "bad" || undo) element.classList.add("lasting");
  else setTimeout(close, 6000);
}

/** The place for failures in the uppermost dialog, behind which a toast would be out of reach. */
export const dialogSlot = () => [...document.querySelectorAll("dialog[open] .failures")].at(-1);

/** @param {unknown} error */
export function report(error) {
  if (isAbort(error) || hasStatus(error, 401)) return;
  const slot = dialogSlot();
  if (slot) fill(slot, failure(error));
  else toast(reason(error), { tone: "bad" });
}
