// One zone: its facts, and the tabs below them.

import { get, zoneUrl } from "./api.js";
import { checkTab } from "./check.js";
import { fill, h } from "./dom.js";
import { count, sentence } from "./format.js";
import { historyTab } from "./history.js";
import { icon } from "./icons.js";
import { keysTab } from "./keys.js";
import { notice } from "./messages.js";
import { badge, empty, pageHead, prose, waiting } from "./parts.js";
import { recordsTab } from "./records.js";
import { href, zoneHref } from "./routes.js";
import { zoneActions } from "./zone-actions.js";
import { originText, stateBadges } from "./zone-state.js";

const TABS = [
  { name: "records", title: "Records", show: recordsTab },
  { name: "check", title: "Check", show: checkTab },
  { name: "history", title: "History", show: historyTab },
  { name: "keys", title: "Keys", show: keysTab },
];

/** @param {Zone} zone */
function facts(zone) {
  const texts = [
    originText(zone),
    zone.serial !== null && `Serial ${zone.serial}`,
    zone.records !== null && count(zone.records, "record"),
    zone.catalog && `In the catalog ${zone.catalog}`,
    zone.expires && `Expires ${zone.expires}`,
  ];
  return [
    stateBadges(zone),
    zone.view && badge(`view ${zone.view}`, "info"),
    texts.map((text) => text && h("span", "fact", text)),
  ];
}

/** @param {Zone} zone */
function troubles({ problem, refusal }) {
  return [
    problem && notice("bad", prose(sentence(problem))),
    refusal && notice("warn", `Refused at ${refusal.at}: `, prose(refusal.text)),
  ];
}

/** @param {Visit} visit */
export async function zonePage(visit) {
  const { root, path, params, session, signal } = visit;
  const url = zoneUrl({ zone: path[1], view: params.get("view") });
  fill(root, waiting());
  /** @type {Zone} */
  const zone = await get(url, signal);
  const tab = TABS.find(({ name }) => name === path[2]) ?? TABS[0];
  const about = h("div", "facts", facts(zone));
  const notices = h("div", "stack slot", troubles(zone));
  const content = h("div", "stack");
  const links = TABS.map((it) =>
    h("a", { href: zoneHref(zone, it.name), "aria-current": it === tab && "page" }, it.title));
  const hasContent = zone.role !== "stored" && zone.origin !== "deleted" && zone.serial !== null;

  async function refresh() {
    const now = await get(url, signal);
    fill(about, facts(now));
    fill(notices, troubles(now));
  }

  fill(root,
    h("a", { class: "back", href: href(["zones"]) }, icon("previous"), "All zones"),
    pageHead(zone.zone, about, zoneActions(zone, session)),
    notices,
    hasContent && h("nav", { class: "tabs", "aria-label": "Parts of the zone" }, links),
    content);
  if (hasContent) await tab.show({ ...visit, root: content, zone, refresh });
  else fill(content, h("div", "card", empty("The zone is not loaded.")));
}
