// Modal dialogs. The browser keeps the focus inside, and gives it back afterwards.

import { button, form, newId } from "./controls.js";
import { fill, h } from "./dom.js";
import { notice } from "./messages.js";

/** @typedef {ReturnType<typeof openDialog>} Dialog */

/** @param {string} title @param {{kind?: string, submit?: () => unknown}} [options] */
export function openDialog(title, { kind = "", submit = () => {} } = {}) {
  const life = new AbortController();
  const heading = h("h2", { id: newId(), tabindex: -1 }, title);
  const body = h("div", "body");
  const failures = h("div", "failures slot");
  const footer = h("footer");
  const close = () => element.close();
  const closer = button("", close, { kind: "quiet", icon: "close", label: "Close" });
  /** @type {HTMLDialogElement} */
  const element = h("dialog", { class: kind, "aria-labelledby": heading.id },
    form("", submit, h("header", {}, heading, closer), body, failures, footer));

  // One slip of a finger must not throw away what has been typed.
  let isTypedIn = false;
  element.addEventListener("input", () => (isTypedIn = true));
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || !isTypedIn) return;
    event.preventDefault();
    isTypedIn = false;
    const warning = notice("warn", "Press Escape again to discard what you have entered.");
    fill(failures, h("div", { role: "alert" }, warning));
  });
  element.addEventListener("close", () => {
    life.abort();
    element.remove();
  });
  document.body.append(element);
  element.showModal();
  heading.focus();

  /** @param {Child} content @param {...Child} buttons */
  function show(content, ...buttons) {
    fill(body, content);
    fill(footer, buttons);
    const wanted = body.querySelector("[autofocus]");
    if (wanted instanceof HTMLElement) wanted.focus();
    else if (!element.contains(document.activeElement)) heading.focus();
  }
  return { show, close, signal: life.signal };
}

/** Asks before acting. The dialog stays open if the action fails, and says why.
 * @param {{title: string, body: Child, verb: string, kind?: string}} text
 * @param {() => unknown} action */
export function confirmFirst({ title, body, verb, kind = "danger" }, action) {
  const dialog = openDialog(title, {
    async submit() {
      await action();
      dialog.close();
    },
  });
  dialog.show(body, button("Cancel", dialog.close), button(verb, null, { kind }));
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}
