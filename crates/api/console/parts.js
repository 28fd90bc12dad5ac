// The pieces that pages are laid out with.

import { fill, h, visible } from "./dom.js";
import { moment, relative } from "./format.js";
import { failure } from "./messages.js";
import { isAbort } from "./timing.js";

/** @param {string} title @param {Child} [below] @param {...Child} actions */
export function pageHead(title, below, ...actions) {
  document.title = `${visible(title)} · zonecut`;
  return h("header", "page-head",
    h("div", {}, h("h1", {}, title), below && h("div", "below", below)),
    h("div", "actions", actions));
}

/** @param {string} title @param {Child} aside @param {...Child} children */
export function card(title, aside, ...children) {
  return h("section", "card", h("header", {}, h("h2", {}, title), aside), children);
}

/** A titled part of a card or a dialog. @param {string} title @param {...Child} children */
export const part = (title, ...children) => h("section", "part", h("h3", {}, title), children);

/** @param {Child} text @param {Tone} [tone] */
export const badge = (text, tone = "plain") => h("span", `badge ${tone}`, text);

/** @param {...Child} text */
export const mono = (...text) => h("span", "mono", text);

/** @param {...Child} text */
export const empty = (...text) => h("p", "empty", text);

/** @param {string} [text] */
export const waiting = (text = "Loading…") => h("p", { class: "waiting", role: "status" }, text);

/** @param {string[]} lines Records as zone files have them. */
export const listing = (lines) => h("div", "listing", lines.map((line) => h("div", {}, line)));

/** A message of the server, which puts names between backticks. @param {string} text */
export function prose(text) {
  const parts = text.split("`");
  return parts.length % 2 ? parts.map((it, at) => (at % 2 ? h("code", {}, it) : it)) : text;
}

/** @param {number} time */
export function when(time) {
  const datetime = new Date(time * 1000).toISOString();
  return h("time", { datetime, title: moment(time) }, relative(time));
}

/** @param {string} result @returns {Tone} */
export function resultTone(result) {
  if (result === "NOERROR") return "good";
  return result === "NXDOMAIN" ? "info" : result === "SERVFAIL" ? "bad" : "warn";
}

/** @param {string} kind The table's class. @param {string} label
 * @param {string[]} columns A leading ">" aligns one to the right, and "~" hides its title.
 * @param {HTMLTableSectionElement} body */
export function table(kind, label, columns, body) {
  const head = (/** @type {string} */ title) =>
    h("th", { scope: "col", class: title.startsWith(">") && "number" },
      h("span", title.startsWith("~") ? "unseen" : {}, title.replace(/^[>~]/, "")));
  return h("table", { class: kind, "aria-label": label },
    h("thead", {}, h("tr", {}, columns.map(head))), body);
}

/** Fills an element with what takes a request to make, or with the reason why that failed.
 * @param {HTMLElement} element @param {() => Promise<Child>} make @param {string} [meanwhile] */
export async function load(element, make, meanwhile) {
  fill(element, waiting(meanwhile));
  try {
    fill(element, await make());
  } catch (error) {
    if (!isAbort(error)) fill(element, failure(error));
  }
}
