// What can be done to a zone as a whole. Most of it goes through PowerDNS's routes.

import { exchange, powerUrl, powerZonesUrl, send, zoneUrl } from "./api.js";
import { VERBATIM, button, field, input, select } from "./controls.js";
import { confirmFirst, openDialog } from "./dialog.js";
import { h } from "./dom.js";
import { toast } from "./messages.js";
import { absolute } from "./names.js";
import { go, href, zoneHref } from "./routes.js";

/** @param {string} none @param {string[]} names */
function optional(none, names) {
  return select([["", none], ...names.map((it) => /** @type {[string, string]} */ ([it, it]))]);
}

/** @param {Session} session */
export function createZone({ templates, views }) {
  const name = input({ required: true, autofocus: true, placeholder: "example.com" });
  const servers = h("textarea", { ...VERBATIM, rows: 2, placeholder: "ns1.example.net" });
  const template = optional("The default", templates);
  const view = optional("None", views);
  const dialog = openDialog("New zone", {
    async submit() {
      const id = { zone: absolute(name.value.trim()), view: view.value || null };
      await send("POST", powerZonesUrl(id.view), {
        name: id.zone,
        kind: "Native",
        nameservers: servers.value.split(/[\s,]+/).filter(Boolean).map(absolute),
        template: template.value || undefined,
      });
      toast(`${id.zone} has been made.`);
      go(zoneHref(id));
    },
  });
  const fields = [
    field("Name", name),
    field("Name servers", servers, "One a line. They become the zone's NS records."),
    templates.length > 0 && field("Template", template, "The zone takes its settings from it."),
    views.length > 0 && field("View", view),
  ];
  dialog.show(fields,
    button("Cancel", dialog.close), button("Create zone", null, { kind: "primary" }));
}

/** @param {Zone} zone @param {() => unknown} then */
export function restoreButton(zone, then) {
  async function restore() {
    await send("POST", zoneUrl(zone, "/restore"));
    toast(`${zone.zone} is back.`);
    await then();
  }
  return button("Bring back", restore, { icon: "undo", label: `Bring back ${zone.zone}` });
}

/** @param {Zone} zone */
export function signButton(zone) {
  const text = {
    title: `Sign ${zone.zone}`,
    verb: "Sign the zone",
    kind: "primary",
    body: h("p", {}, "The server makes keys and keeps the zone signed. Validators trust the ",
      "signatures once the parent has the DS record, which is shown next."),
  };
  async function sign() {
    await send("PUT", powerUrl(zone), { dnssec: true });
    go(zoneHref(zone, "keys"));
  }
  return button("Switch signing on", () => confirmFirst(text, sign),
    { kind: "primary", icon: "lock" });
}

/** @param {Zone} zone */
function deleteZone(zone) {
  const body = h("p", {}, "The server stops answering for it at once. ",
    "It stays in the list of zones, from where it can be brought back.");
  confirmFirst({ title: `Delete ${zone.zone}`, body, verb: "Delete the zone" }, async () => {
    await send("DELETE", powerUrl(zone));
    toast(`${zone.zone} has been deleted.`);
    go(href(["zones"], { search: zone.zone }));
  });
}

/** A plain link could not carry the token. @param {Zone} zone */
async function exportZone(zone) {
  const reply = await exchange("GET", powerUrl(zone, "/export"), { accept: "text/plain" });
  const address = URL.createObjectURL(await reply.blob());
  const stem = zone.zone === "." ? "root." : zone.zone.replace(/[^\w.-]/g, "_");
  h("a", { href: address, download: `${stem}zone` }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

/** The buttons that suit the zone and the token. @param {Zone} zone @param {Session} session */
export function zoneActions(zone, { role }) {
  const exporter = zone.serving && button("Export", () => exportZone(zone), { icon: "export" });
  if (role !== "admin") return exporter;
  if (zone.origin === "deleted") return restoreButton(zone, go);
  async function notify() {
    const { result } = await send("PUT", powerUrl(zone, "/notify"));
    if (result === "Notification queued") toast("The secondaries are being notified.");
    else toast(`${result.replaceAll("`", "")}.`, { tone: "info" });
  }
  async function fetchNow() {
    await send("PUT", powerUrl(zone, "/axfr-retrieve"));
    toast("The primary is being asked for the zone.");
  }
  return [
    exporter,
    zone.serving && button("Notify", notify, { icon: "notify" }),
    zone.role === "secondary" && button("Fetch now", fetchNow, { icon: "refresh" }),
    zone.origin === "api" && button("Delete zone", () => deleteZone(zone), { icon: "delete" }),
  ];
}
