// A zone's DNSSEC keys, and what its parent needs.

import { get, zoneUrl } from "./api.js";
import { copyable } from "./clipboard.js";
import { fill, h } from "./dom.js";
import { sentence } from "./format.js";
import { notice } from "./messages.js";
import { badge, card, empty, load, prose } from "./parts.js";
import { timeline } from "./timeline.js";
import { signButton } from "./zone-actions.js";

/** @param {Signing} signing */
function parentCard({ ds, awaits_parent: awaits, goal }) {
  const advice = goal !== "secure"
    ? "The zone is going insecure, so its parent should have no DS record."
    : ds.length
      ? "The parent should have just these DS records. Give them to the registrar."
      : "No DS record is ready for the parent yet.";
  const state = awaits
    ? badge("Waiting for the parent", "warn")
    : ds.length > 0 && badge("Nothing to do", "good");
  return card("DS for the parent", state, h("div", "inside stack",
    h("p", "soft", advice), ds.map((line) => copyable(line, "the DS record"))));
}

/** @param {Signing} signing */
function signingView(signing) {
  const { problem, warnings, shared, keys, now, algorithm } = signing;
  return [
    problem && notice("bad", prose(sentence(problem))),
    warnings.map((text) => notice("warn", prose(sentence(text)))),
    keys.length > 0 && card("Keys", badge(algorithm), timeline(keys, now)),
    parentCard(signing),
    shared.length > 0 && card("For the other signers to publish", null,
      h("div", "inside stack", shared.map((line) => copyable(line, "the DNSKEY record")))),
  ];
}

/** @param {ZoneVisit} visit */
export function keysTab({ root, zone, session, signal }) {
  if (zone.signed) {
    return load(root, async () => signingView(await get(zoneUrl(zone, "/keys"), signal)));
  }
  const isAdmin = session.role === "admin";
  const offer = zone.origin === "api"
    ? signButton(zone)
    : h("p", "soft", prose("To have it signed, set `sign = true` for it in the configuration."));
  fill(root, h("div", "card centred",
    empty("This server does not sign the zone."), isAdmin && offer));
}
