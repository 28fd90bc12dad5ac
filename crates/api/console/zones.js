// The list of zones.

import { ownUrl } from "./api.js";
import { button, searchBox } from "./controls.js";
import { fill, h } from "./dom.js";
import { Draft } from "./draft.js";
import { whole } from "./format.js";
import { pagedTable } from "./pager.js";
import { badge, pageHead } from "./parts.js";
import { remember, zoneHref } from "./routes.js";
import { debounced } from "./timing.js";
import { createZone, restoreButton } from "./zone-actions.js";
import { originText, stateBadges } from "./zone-state.js";

/** @param {Visit} visit */
export function zonesPage({ root, params, session, signal }) {
  const isAdmin = session.role === "admin";
  const search = searchBox("Search zones", params);

  /** @param {Zone} zone @returns {HTMLElement} */
  function row(zone) {
    const staged = new Draft(session, zone).changes.length;
    const link = { class: "name", href: zoneHref(zone) };
    return h("tr", {},
      h("td", "lead", h("a", link, zone.zone), zone.view && badge(`view ${zone.view}`, "info")),
      h("td", "badges", stateBadges(zone), staged > 0 && badge(`${staged} staged`, "warn")),
      h("td", "soft", originText(zone)),
      h("td", { class: "number", "data-label": "Serial" }, zone.serial ?? "–"),
      h("td", { class: "number", "data-label": "Records" }, whole(zone.records)),
      h("td", "tools", isAdmin && zone.origin === "deleted" && restoreButton(zone, pager.reload)));
  }

  const pager = pagedTable({
    kind: "zones",
    label: "Zones",
    columns: ["Zone", "State", "Source", ">Serial", ">Records", "~Actions"],
    url: (page) => ownUrl("zones", { search: search.value.trim(), ...page }),
    rows: (/** @type {Zone[]} */ zones) => zones.map(row),
    nothing: () => (search.value ? "No zone matches." : "There are no zones yet."),
    signal,
  });
  search.addEventListener("input", debounced(signal, () => {
    remember({ search: search.value });
    pager.restart();
  }));

  const create = button("New zone", () => createZone(session), { kind: "primary", icon: "add" });
  fill(root,
    pageHead("Zones", null, isAdmin && create),
    h("div", "card", h("div", "toolbar", search), pager.element));
  pager.restart();
}
