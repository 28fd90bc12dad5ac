// What a change does to records, and to answers.

import { h } from "./dom.js";
import { count, sentence } from "./format.js";
import { badge, mono, prose } from "./parts.js";

// A reader takes in so many effects unfolded.
const UNFOLDED = 4;

/** @param {Diff} diff */
export function diffView({ removed, added, omitted = 0 }) {
  if (!removed.length && !added.length) return h("p", "soft", "No record differs.");
  return [
    h("div", "listing diff",
      removed.map((line) => h("del", {}, line)), added.map((line) => h("ins", {}, line))),
    omitted > 0 && h("p", "hint", `And ${count(omitted, "more line")}.`),
  ];
}

/** @param {Effect} effect @param {number} at */
function effectView({ code, message, total, queries }, at) {
  const unseen = total - queries.length;
  return h("details", { class: "effect", open: at < UNFOLDED },
    h("summary", {}, badge(code, "info"), " ", prose(sentence(message))),
    queries.map(({ name, type, before, after }) => h("dl", {},
      h("dt", {}, mono(name, " ", type)),
      h("dd", {}, h("span", "soft", "Before"), mono(before)),
      h("dd", {}, h("span", "soft", "After"), mono(after)))),
    unseen > 0 && h("p", "hint", `And ${count(unseen, "more query", "more queries")}.`));
}

/** @param {Effect[]} effects */
export function effectsView(effects) {
  return effects.length ? effects.map(effectView) : h("p", "soft", "No answer changes.");
}
