// A zone's changes, newest first, and the way back to an earlier version.

import { get, hasStatus, send, zoneUrl } from "./api.js";
import { button } from "./controls.js";
import { openDialog } from "./dialog.js";
import { diffView } from "./diff.js";
import { fill, h } from "./dom.js";
import { moment, sentence, whole } from "./format.js";
import { failure, notice, report, toast } from "./messages.js";
import { pagedTable } from "./pager.js";
import { load, mono, waiting } from "./parts.js";

const SOA_SERIAL = /^(\S+ \d+ IN SOA \S+ \S+ )\d+/;

/** Leaves out an SOA record that differs only by its serial, which no rollback brings back.
 * @param {Diff} diff @returns {Diff} */
function withoutSerial(diff) {
  const sides = [diff.removed, diff.added];
  const [before, after] = sides.map((lines) =>
    lines.find((line) => SOA_SERIAL.test(line))?.replace(SOA_SERIAL, "$1"));
  if (before !== after) return diff;
  const [removed, added] = sides.map((lines) => lines.filter((line) => !SOA_SERIAL.test(line)));
  return { ...diff, removed, added };
}

/** @param {Zone} zone @param {number} from @param {number} to @param {AbortSignal} signal */
async function difference(zone, from, to, signal) {
  return withoutSerial(await get(zoneUrl(zone, "/diff", { from, to }), signal));
}

/** @param {Zone} zone @param {number} serial The version to bring back.
 * @param {() => void} reload */
function rollBack(zone, serial, reload) {
  /** The version against which the difference is shown. @type {number | null} */
  let current = null;
  const dialog = openDialog(`Roll back to serial ${serial}`, { kind: "wide", submit });
  const cancel = () => button("Cancel", dialog.close);

  /** @param {Child} [warning] */
  async function showDifference(warning) {
    current = null;
    dialog.show(waiting(), cancel());
    try {
      const now = (await get(zoneUrl(zone), dialog.signal)).serial;
      const since = await difference(zone, serial, now, dialog.signal);
      current = now;
      const text = h("p", {}, `This undoes every change from serial ${serial} to ${now}. `,
        "It is a new change, with a higher serial, and can be rolled back in turn.");
      const reversed = { ...since, removed: since.added, added: since.removed };
      dialog.show([warning, text, diffView(reversed)],
        cancel(), button("Roll back", null, { kind: "danger" }));
    } catch (error) {
      dialog.show(failure(error), cancel());
    }
  }

  async function submit() {
    if (current === null) return;
    try {
      const reply = await send("POST", zoneUrl(zone, "/rollback"), { serial, current });
      dialog.close();
      toast(`Rolled back. The serial is now ${reply.serial}.`);
    } catch (error) {
      if (!hasStatus(error, 409)) throw error;
      await showDifference(h("div", { role: "alert" }, notice("warn",
        "Somebody else has changed the zone meanwhile. Rolling back would now do what is below.")));
    }
    reload();
  }

  showDifference();
}

/** @param {ZoneVisit} visit */
export function historyTab({ root, zone, session, signal, refresh }) {
  const mayRollBack = session.role === "admin" && zone.editable;
  const reload = () => Promise.all([pager.restart(), refresh()]).catch(report);

  /** @param {HistoryStep} step */
  function rows({ time, from, to, added, removed, cause }) {
    const cell = h("td", { colspan: 5 });
    const details = h("tr", { class: "details", hidden: true }, cell);
    const diff = async () => diffView(await difference(zone, from, to, signal));
    const opener = button(moment(time), () => {
      details.hidden = !details.hidden;
      opener.ariaExpanded = String(!details.hidden);
      if (!details.hidden) load(cell, diff);
    }, { kind: "quiet opener", icon: "next", label: `${moment(time)}, changes of serial ${to}` });
    opener.ariaExpanded = "false";
    const undo = button(`Roll back to ${from}`, () => rollBack(zone, from, reload),
      { icon: "undo" });
    const row = h("tr", {},
      h("td", "lead", opener),
      h("td", "cause", sentence(cause)),
      h("td", { "data-label": "Serial" }, mono(h("span", "soft", from, " → "), to)),
      h("td", "number", h("span", "tally good", `+${whole(added)}`), " ",
        h("span", "tally bad", `−${whole(removed)}`)),
      h("td", "tools", mayRollBack && undo));
    return [row, details];
  }

  const pager = pagedTable({
    kind: "changes",
    label: "History",
    columns: ["When", "Cause", "Serial", ">Records", "~Actions"],
    url: (page) => zoneUrl(zone, "/history", page),
    rows: (/** @type {HistoryStep[]} */ steps) => steps.map(rows),
    nothing: () => "No change to this zone is on record.",
    signal,
  });
  fill(root, h("div", "card", pager.element));
  pager.restart();
}
