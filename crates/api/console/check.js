// The check of a whole zone.

import { get, zoneUrl } from "./api.js";
import { button } from "./controls.js";
import { fill, h } from "./dom.js";
import { findingsView } from "./findings.js";
import { count, whole } from "./format.js";
import { notice } from "./messages.js";
import { card, load } from "./parts.js";
import { latest } from "./timing.js";

/** @param {ZoneVisit} visit */
export function checkTab({ root, zone, signal }) {
  const renew = latest(signal);
  const result = h("div", "inside stack");

  async function check() {
    const { serial, findings, omitted } = await get(zoneUrl(zone, "/check"), renew());
    if (!findings.length) return notice("good", `Nothing is wrong with serial ${serial}.`);
    const summary = `Serial ${serial} has ${count(findings.length + omitted, "finding")}.`;
    return [
      h("p", { class: "soft", role: "status" },
        summary, omitted > 0 && ` The first ${whole(findings.length)} are shown.`),
      findingsView(findings),
    ];
  }

  const run = () => load(result, check, "Checking the whole zone…");
  fill(root, card("Findings", button("Check again", run, { icon: "refresh" }), result));
  run();
}
