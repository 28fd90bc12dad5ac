// Allowing and blocking single names.

import { get, hasStatus, ownUrl, segment, send } from "./api.js";
import { button } from "./controls.js";
import { h, refill } from "./dom.js";
import { canonical, literal } from "./names.js";

/** @typedef {Rule["action"]} Action */

export const DONE = { allow: "allowed", block: "blocked" };

/** @param {string} name @param {AbortSignal} signal @returns {Promise<Rule | null>} */
async function findRule(name, signal) {
  let after = null;
  do {
    const reply = await get(ownUrl("rules", { search: name, after, limit: 1000 }), signal);
    /** @type {Rule[]} */
    const rules = reply.rules;
    const found = rules.find((rule) => canonical(rule.name) === canonical(name));
    if (found) return found;
    after = reply.next;
  } while (after !== null);
  return null;
}

/** @param {string} name @param {Rule | null} current */
function changedMeanwhile(name, current) {
  const state = current
    ? `${name} is ${DONE[current.action]} by a rule from ${current.token}`
    : `The rule for ${name} has been removed`;
  return new Error(`${state}. Nothing was changed.`);
}

/** Sets a rule, or removes it, unless it is no longer as the person saw it.
 * @param {string} name @param {Action | null} action @param {Action | null} was */
export async function setRule(name, action, was) {
  const path = `rules/${segment(name)}`;
  try {
    if (action === null) await send("DELETE", ownUrl(path, { was }));
    else await send("PUT", ownUrl(path), { action, was });
  } catch (error) {
    throw hasStatus(error, 409) ? changedMeanwhile(name, error.body.current) : error;
  }
}

/** @param {string} name @param {AbortSignal} signal @param {() => unknown} onChange */
export async function ruleButtons(name, signal, onChange) {
  const state = h("p", { role: "status" });
  const buttons = h("div", "actions");

  async function show() {
    const rule = await findRule(name, signal);
    const was = rule?.action ?? null;
    /** @param {string} text @param {Action | null} action
     * @param {import("./icons.js").IconName} icon */
    const setter = (text, action, icon) => action !== was && button(text, async () => {
      try {
        await setRule(literal(name), action, was);
      } finally {
        onChange();
        await show();
      }
    }, { icon, focus: "rule" });
    refill(state, rule
      ? `This name and those below it are ${DONE[rule.action]} by a rule from ${rule.token}.`
      : "This name has no rule of its own. A rule would cover the names below it too.");
    refill(buttons, setter("Allow", "allow", "check"), setter("Block", "block", "block"),
      setter("Remove rule", null, "delete"));
  }

  await show();
  return h("div", "rule-bar", state, buttons);
}
