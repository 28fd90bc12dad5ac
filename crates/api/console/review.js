// Shows what the staged changes would do, and saves them as one update.

import { hasStatus, send, zoneUrl } from "./api.js";
import { conflictForm } from "./conflict.js";
import { button } from "./controls.js";
import { openDialog } from "./dialog.js";
import { diffView, effectsView } from "./diff.js";
import { h } from "./dom.js";
import { findingsView } from "./findings.js";
import { count } from "./format.js";
import { failure, notice, toast } from "./messages.js";
import { part, waiting } from "./parts.js";

/** @param {Preview} preview */
function previewView(preview) {
  const { findings, effects, partial } = preview;
  return [
    part("Records", diffView(preview)),
    part("Findings",
      findings.length ? findingsView(findings) : notice("good", "The check finds nothing new.")),
    part("Effect on answers", effectsView(effects)),
    partial && h("p", "hint", "The zone is large, so it was examined only near the change."),
  ];
}

/** @param {Zone} zone @param {import("./draft.js").Draft} draft
 * @param {() => void} reload Called when the zone is known to differ from what the page shows. */
export function review(zone, draft, reload) {
  /** What the form's main button does at this stage. @type {(() => Promise<void>) | null} */
  let proceed = null;
  const dialog = openDialog("Review changes", { kind: "wide", submit: () => proceed?.() });
  const back = () => button("Keep editing", dialog.close);

  async function preview() {
    proceed = null;
    dialog.show(waiting("Examining the changes…"), back());
    const changes = draft.changes;
    try {
      /** @type {Preview} */
      const reply = await send("POST", zoneUrl(zone, "/preview"), { changes });
      const what = count(changes.length, "change");
      proceed = () => save(changes);
      dialog.show(previewView(reply), back(), reply.findings.length
        ? button(`Save ${what} anyway`, null, { kind: "danger" })
        : button(`Save ${what}`, null, { kind: "primary" }));
    } catch (error) {
      if (!showConflict(error)) dialog.show(failure(error), back(), button("Try again", preview));
    }
  }

  /** @param {Change[]} changes Just those that were shown. */
  async function save(changes) {
    try {
      const { serial } = await send("PATCH", zoneUrl(zone, "/rrsets"), { changes });
      dialog.close();
      for (const change of changes) draft.drop(change);
      toast(`Saved. The serial is now ${serial}.`);
      reload();
    } catch (error) {
      if (!showConflict(error)) throw error;
    }
  }

  /** @param {unknown} error */
  function showConflict(error) {
    if (!hasStatus(error, 409) || !error.body.current?.length) return false;
    const { element, decisions } = conflictForm(draft.changes, error.body.current);
    proceed = async () => {
      for (const change of decisions()) draft.stage(change);
      if (!draft.changes.length) dialog.close();
      reload();
      if (draft.changes.length) await preview();
      else toast("Nothing is left to save.", { tone: "info" });
    };
    dialog.show(element, back(), button("Review again", null, { kind: "primary" }));
    return true;
  }

  preview();
}
