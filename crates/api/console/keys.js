// A zone's DNSSEC keys, and what its parent needs.

import { get, send, zoneUrl } from "./api.js";
import { copyable } from "./clipboard.js";
import { button } from "./controls.js";
import { confirmFirst } from "./dialog.js";
import { fill, h } from "./dom.js";
import { moment, sentence } from "./format.js";
import { notice } from "./messages.js";
import { badge, card, empty, listing, load, prose } from "./parts.js";
import { go } from "./routes.js";
import { timeline } from "./timeline.js";
import { signButton } from "./zone-actions.js";

/** @param {Zone} zone @param {string} order @param {string} verb @param {Child} body
 * @param {() => Promise<void>} [check] Throws if the order no longer means what was shown. */
function orderButton(zone, order, verb, body, check) {
  async function give() {
    await check?.();
    await send("POST", zoneUrl(zone, "/keys"), { order });
    go();
  }
  const text = { title: `${verb}?`, body, verb, kind: "primary" };
  return button(verb, () => confirmFirst(text, give));
}

/** @param {Zone} zone @param {Key[]} keys */
function rollButtons(zone, keys) {
  const hasZsk = keys.some(({ role }) => role === "ZSK");
  return [
    hasZsk && orderButton(zone, "roll-zsk", "Roll the ZSK", h("p", {},
      "A new ZSK is published, and takes over once caches have it. The DS stays as it is.")),
    orderButton(zone, "roll", "Roll the KSK", h("p", {},
      "A new KSK is published. The old one stays until the parent has the new DS record.")),
  ];
}

/** @param {Zone} zone @param {string[]} ds */
function confirmButton(zone, ds) {
  const claim = ds.length ? "just these DS records" : "no DS record";
  async function check() {
    if (String((await get(zoneUrl(zone, "/keys"))).ds) === String(ds)) return;
    throw new Error("The zone now needs other DS records. Reload the page to see them.");
  }
  return orderButton(zone, "confirm", "Confirm the parent's DS", [
    h("p", {}, `Confirm only if the parent's servers now have ${claim}. `,
      "Old keys are then withdrawn, and the zone goes bogus if the parent still needs them."),
    ds.length > 0 && listing(ds),
  ], check);
}

/** @param {Signing} signing @param {Child} confirm */
function parentCard({ ds, awaits_parent: awaits, goal, keys, now }, confirm) {
  const from = Math.max(...keys.map(({ state, until }) => (state === "ready" && until) || 0));
  const isEarly = goal === "secure" && from > now;
  const handOver = isEarly
    ? `Give them to the registrar after ${moment(from)}. Until then, caches may lack the keys.`
    : awaits ? "Give them to the registrar." : "";
  const advice = goal !== "secure"
    ? "The zone is going insecure, so its parent should have no DS record."
    : ds.length
      ? `The parent should have just these DS records. ${handOver}`
      : "No DS record is ready for the parent yet.";
  const state = awaits
    ? badge(isEarly ? "Waiting for caches" : "Waiting for the parent", "warn")
    : ds.length > 0 && badge("Nothing to do", "good");
  return card("DS for the parent", state, h("div", "inside stack",
    h("p", "soft", advice), ds.map((line) => copyable(line, "the DS record")),
    awaits && h("div", "actions", confirm)));
}

/** @param {Zone} zone @param {Signing} signing @param {boolean} isAdmin */
function signingView(zone, signing, isAdmin) {
  const { problem, warnings, shared, keys, now, algorithm, goal, ds } = signing;
  const tools = h("div", "actions", isAdmin && goal === "secure" && rollButtons(zone, keys));
  return [
    problem && problem !== zone.problem && notice("bad", prose(sentence(problem))),
    warnings.map((text) => notice("warn", prose(sentence(text)))),
    keys.length > 0 && card(`Keys for ${algorithm.toUpperCase()}`, tools, timeline(keys, now)),
    parentCard(signing, isAdmin && confirmButton(zone, ds)),
    shared.length > 0 && card("For the other signers to publish", null,
      h("div", "inside stack", shared.map((line) => copyable(line, "the DNSKEY record")))),
  ];
}

/** @param {ZoneVisit} visit */
export function keysTab({ root, zone, session, signal }) {
  const isAdmin = session.role === "admin";
  if (zone.signed) {
    const url = zoneUrl(zone, "/keys");
    return load(root, async () => signingView(zone, await get(url, signal), isAdmin));
  }
  const offer = zone.origin === "api"
    ? signButton(zone)
    : h("p", "soft", prose("To have it signed, set `sign = true` for it in the configuration."));
  fill(root, h("div", "card centred",
    empty("This server does not sign the zone."), isAdmin && offer));
}
