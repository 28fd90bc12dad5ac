// Somebody else has changed an RRset that is being edited. The person decides which version stays.

import { choice, input, newId } from "./controls.js";
import { h } from "./dom.js";
import { notice } from "./messages.js";
import { isSame, keyOf } from "./names.js";
import { mono } from "./parts.js";
import { SINGLE } from "./record-types.js";

/** The person's additions and removals, applied to what is there now.
 * @param {Change} mine @param {Contents} theirs @returns {Contents} */
function merged({ ttl, records, was }, theirs) {
  const before = was?.records ?? [];
  const kept = theirs.records.filter((it) => records.includes(it) || !before.includes(it));
  const added = records.filter((it) => !before.includes(it));
  return { ttl: ttl === was?.ttl ? theirs.ttl : ttl, records: [...new Set([...kept, ...added])] };
}

/** @param {Child} title @param {Contents | null} contents @param {Contents | null} base */
function version(title, contents, base) {
  const records = contents?.records ?? [];
  const gone = (base?.records ?? []).filter((it) => !records.includes(it));
  return h("div", "version", title, h("div", "data",
    gone.map((it) => h("del", {}, it)),
    records.map((it) => h(base?.records.includes(it) ? "div" : "ins", {}, it))),
  h("p", "hint", records.length ? `TTL ${contents?.ttl}` : "No records"));
}

/** @param {Change} mine @param {Rrset} theirs */
function question(mine, theirs) {
  const both = merged(mine, theirs);
  const canMerge = !SINGLE.includes(mine.type) && !isSame(both, mine) && !isSame(both, theirs);
  /** @type {[string, Contents][]} */
  const offers = [["Keep theirs", theirs], ["Use mine", mine]];
  if (canMerge) offers.push(["Combine both", both]);
  // None is chosen beforehand, so that a second press of Enter overwrites nothing.
  const group = { type: "radio", name: newId(), required: true };
  const radios = offers.map(() => input(group));
  const element = h("fieldset", "conflict",
    h("legend", {}, mono(mine.name, " ", mine.type)),
    version(h("b", {}, "When you began"), mine.was, mine.was),
    offers.map(([title, it], at) => version(choice(title, radios[at]), it, mine.was)));
  /** @returns {Change} */
  function decision() {
    const [, { ttl, records }] = offers[radios.findIndex((it) => it.checked)];
    const was = theirs.records.length ? { ttl: theirs.ttl, records: theirs.records } : null;
    return { ...mine, ttl, records, was };
  }
  return { element, decision };
}

/** @param {Change[]} changes @param {Rrset[]} current The RRsets that differ from `was`. */
export function conflictForm(changes, current) {
  const questions = changes.flatMap((mine) => {
    const theirs = current.find((it) => keyOf(it) === keyOf(mine));
    return theirs ? [question(mine, theirs)] : [];
  });
  const warning = notice("warn", h("strong", {}, "Somebody else has changed these records. "),
    "Nothing of yours is saved or lost. Choose what each should be.");
  return {
    element: [h("div", { role: "alert" }, warning), questions.map((it) => it.element)],
    decisions: () => questions.map((it) => it.decision()),
  };
}
