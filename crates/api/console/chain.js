// The chain of trust as a tree: from the anchor, through each zone's DS and keys, to the answer.

import { h } from "./dom.js";
import { sentence } from "./format.js";
import { icon } from "./icons.js";
import { badge, mono, prose } from "./parts.js";

/** @type {Record<Security, {tone: Tone, mark: import("./icons.js").IconName}>} */
const LOOKS = {
  secure: { tone: "good", mark: "lock" },
  insecure: { tone: "plain", mark: "unlock" },
  bogus: { tone: "bad", mark: "warn" },
  unknown: { tone: "warn", mark: "explain" },
};

/** @param {Security} state @param {Child} title @param {Child} details @param {Child[]} below */
function node(state, title, details, below) {
  const { tone, mark } = LOOKS[state];
  return h("li", `${tone} ${state}`,
    h("div", "node", h("p", "actions", icon(mark), title, badge(state, tone)), details),
    below.length > 0 && h("ul", {}, below));
}

/** @param {Link["rrsets"][number]} rrset @param {Child} fault Why it may be bogus. */
function leaf({ name, type, state, signers }, fault) {
  const signed = signers.length ? `Signed by key ${signers.join(" and ")}` : "Not signed";
  return node(state, mono(name, " ", type),
    [h("p", "hint", signed), state === "bogus" && fault], []);
}

/** @param {Link} link @returns {HTMLElement} */
function branch({ zone, state, reason, anchor, ds, keys, rrsets, children }) {
  /** @param {string} text @param {string | number} algorithm @param {string} [tone] */
  const chip = (text, algorithm, tone = "plain") =>
    h("span", { class: `chip ${tone}`, title: `Algorithm ${algorithm}` }, text);
  const vouchers = ds.map(({ tag, algorithm, matches }) => matches
    ? chip(`DS ${tag}`, algorithm, "good")
    : chip(`DS ${tag} matches no key`, algorithm, "bad"));
  if (anchor) vouchers.unshift(h("span", "chip info", "Trust anchor"));
  const own = keys.map(({ tag, algorithm, role }) => chip(`${role} ${tag}`, algorithm));
  const arrow = vouchers.length > 0 && own.length > 0 && icon("next");
  const why = () => reason && h("p", "hint", prose(sentence(reason)));
  // In a sound zone, the reason belongs with the RRset that has failed.
  const isBelow = state === "secure" && rrsets.some((it) => it.state === "bogus");
  const leaves = rrsets.map((it) => leaf(it, isBelow && why()));
  const details = [
    vouchers.length + own.length > 0 && h("p", "actions chips", vouchers, arrow, own),
    !isBelow && why(),
  ];
  const title = h("strong", "mono", zone === "." ? ". (root)" : zone);
  return node(state, title, details, [...leaves, ...children.map(branch)]);
}

/** @param {Link[]} roots */
export function chainView(roots) {
  return h("ul", { class: "chain", "aria-label": "Chain of trust" }, roots.map(branch));
}
