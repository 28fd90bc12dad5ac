// A reply, the steps that led to it, and its chain of trust.

import { get, ownUrl } from "./api.js";
import { chainView } from "./chain.js";
import { h } from "./dom.js";
import { notice } from "./messages.js";
import { badge, listing, load, part, prose, resultTone } from "./parts.js";
import { ruleButtons } from "./rules.js";
import { latest } from "./timing.js";

// Deeper steps would leave no room for their text on a phone.
const DEEPEST = 6;

/** @param {Step} step */
function stepView({ text, rfc, file, line, depth, fault }) {
  const source = [file && (line ? `${file}:${line}` : file), rfc].filter(Boolean).join(" · ");
  return h("li", { class: fault ? "bad" : "plain", "--depth": Math.min(depth, DEEPEST) },
    h("div", {}, h("p", {}, fault && [badge("Fault", "bad"), " "], prose(text)),
      source && h("p", "hint", source)));
}

/** @param {Explanation} reply */
function replyView({ rcode, flags, errors, answer, authority, additional }) {
  const sections = Object.entries({ Answer: answer, Authority: authority, Additional: additional });
  return [
    h("p", "actions verdict", badge(rcode ?? "No reply", resultTone(rcode ?? "")),
      flags?.map((flag) => badge(flag))),
    errors?.map(({ code, meaning, text }) =>
      notice("warn", `Extended error ${code}`, meaning && ` (${meaning})`, text && `: ${text}`)),
    sections.map(([title, lines]) => (lines?.length ? part(title, listing(lines)) : null)),
  ];
}

/** @param {Question} question @param {Session} session @param {AbortSignal} signal */
export function explanation(question, session, signal) {
  const renew = latest(signal);
  const result = h("div", "stack");
  const rules = h("div", { class: "slot", hidden: true });
  let isAuthoritative = false;

  async function explain() {
    /** @type {Explanation} */
    const reply = await get(ownUrl("explain", { ...question }), renew());
    isAuthoritative = Boolean(reply.flags?.includes("aa"));
    return [
      replyView(reply),
      h("div", "reasons",
        reply.chain.length > 0 && part("Chain of trust", chainView(reply.chain)),
        part("Steps", h("ol", "steps", reply.steps.map(stepView)))),
    ];
  }

  async function run() {
    await load(result, explain, "Asking…");
    // Rules have no effect on a name that the server answers with authority.
    rules.hidden = isAuthoritative;
  }

  if (session.resolver && session.role === "admin") {
    load(rules, () => ruleButtons(question.name, signal, run));
  }
  run();
  return h("div", "stack", rules, result);
}
