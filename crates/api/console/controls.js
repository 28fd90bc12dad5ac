// Buttons and the fields of forms.

import { h } from "./dom.js";
import { icon } from "./icons.js";
import { dialogSlot, report } from "./messages.js";

let lastId = 0;

export const newId = () => `id-${(lastId += 1)}`;

/** Runs a control's action, once at a time. `disabled` would do that too, but drop the focus.
 * @param {HTMLElement} control @param {() => unknown} action */
export async function perform(control, action) {
  if (control.ariaBusy === "true" || control.ariaDisabled === "true") return;
  control.ariaBusy = "true";
  dialogSlot()?.replaceChildren();
  try {
    await action();
  } catch (error) {
    report(error);
  } finally {
    control.ariaBusy = null;
  }
}

/**
 * @param {string} text Empty for a button with just an icon.
 * @param {(() => unknown) | null} action Null submits the form.
 * @param {{kind?: string, icon?: import("./icons.js").IconName, label?: string, focus?: string}}
 *   [options] `label` is for screen readers, and `focus` is the key that `refill` looks for.
 */
export function button(text, action, options = {}) {
  const attributes = {
    type: action ? "button" : "submit",
    class: `button ${options.kind ?? ""} ${text ? "" : "bare"}`,
    "aria-label": options.label,
    title: !text && options.label,
    "data-focus": options.focus,
  };
  const element = h("button", attributes,
    options.icon && icon(options.icon), text && h("span", {}, text));
  if (action) element.addEventListener("click", () => perform(element, action));
  return element;
}

/** @param {string} className @param {() => unknown} submit @param {...Child} children */
export function form(className, submit, ...children) {
  const element = h("form", className, children);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    perform(event.submitter ?? element, submit);
  });
  return element;
}

/** Names and addresses are no prose, so the browser must not correct them. */
export const VERBATIM = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };

/** @param {Attributes} [attributes] */
export const input = (attributes = {}) => h("input", { type: "text", ...VERBATIM, ...attributes });

/** @param {[value: string, text: string][]} options @param {string | null} [chosen] */
export function select(options, chosen) {
  const option = (/** @type {[string, string]} */ [value, text]) =>
    h("option", { value, selected: value === chosen }, text);
  return h("select", {}, options.map(option));
}

/** @param {string} label @param {HTMLElement} control @param {Child} [hint] */
export function field(label, control, hint) {
  control.id = newId();
  const help = hint ? h("div", { class: "hint", id: newId() }, hint) : null;
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div", "field", h("label", { for: control.id }, label), control, help);
}

/** @param {string} label @param {HTMLInputElement} control A check box or a radio button. */
export const choice = (label, control) => h("label", "choice", control, label);

/** @param {string} label @param {URLSearchParams} params */
export function searchBox(label, params) {
  const value = params.get("search");
  return input({ type: "search", class: "search", placeholder: label, "aria-label": label, value });
}

/** @param {HTMLInputElement} control @param {string[]} values */
export function suggestions(control, values) {
  const list = h("datalist", { id: newId() }, values.map((value) => h("option", { value })));
  control.setAttribute("list", list.id);
  return list;
}
