// A zone's records, with the staged changes drawn in among them.

import { zoneUrl } from "./api.js";
import { button, choice, input, searchBox, suggestions } from "./controls.js";
import { confirmFirst } from "./dialog.js";
import { fill, focusKey, h, setText } from "./dom.js";
import { Draft } from "./draft.js";
import { count, whole } from "./format.js";
import { report, toast } from "./messages.js";
import { keyOf, split } from "./names.js";
import { pagedTable } from "./pager.js";
import { badge } from "./parts.js";
import { TYPES, isSigners } from "./record-types.js";
import { review } from "./review.js";
import { remember } from "./routes.js";
import { editRrset } from "./rrset-form.js";
import { debounced } from "./timing.js";

// An RRset may have thousands of records, and a page has many RRsets.
const SHOWN_RECORDS = 12;

/** @param {Change} change */
function recordLines({ records, was }) {
  const [before, after] = [new Set(was?.records), new Set(records)];
  const lines = [
    ...[...before].filter((it) => !after.has(it)).map((it) => h("del", {}, it)),
    ...records.map((it) => h(before.has(it) ? "div" : "ins", {}, it)),
  ];
  const rest = lines.splice(SHOWN_RECORDS);
  const summary = h("summary", {}, `${whole(rest.length)} more`);
  return [lines, rest.length > 0 && h("details", {}, summary, rest)];
}

/** @param {Change} change */
function stagedBadge({ records, was }) {
  if (!records.length) return badge("To delete", "bad");
  return was ? badge("To change", "warn") : badge("To add", "good");
}

/** @param {Zone} zone @param {Draft} draft @param {Change} change @param {boolean} isStaged */
function tools(zone, draft, change, isStaged) {
  const [focus, what] = [keyOf(change), `${change.name} ${change.type}`];
  /** @param {string} verb @param {import("./icons.js").IconName} icon @param {() => void} action */
  const tool = (verb, icon, action) =>
    button("", action, { kind: "quiet", icon, label: `${verb} ${what}`, focus });
  function unstage() {
    draft.drop(change);
    toast(`The change to ${what} is dropped.`, { tone: "info", undo: () => draft.stage(change) });
  }
  const remove = () => draft.stage({ ...change, records: [] });
  return [
    change.records.length > 0 && tool("Edit", "edit", () => editRrset(zone, draft, change)),
    isStaged && tool("Drop the change to", "undo", unstage),
    !isStaged && change.type !== "SOA" && tool("Delete", "delete", remove),
  ];
}

/** @param {Zone} zone @param {Draft} draft @param {Change} change @param {boolean} isStaged */
function row(zone, draft, change, isStaged) {
  const [own, common] = split(change.name, zone.zone);
  const { ttl, was } = change;
  const mayEdit = zone.editable && (isStaged || !isSigners(change, zone));
  return h("tr", { class: isStaged && "staged" },
    h("td", "lead",
      h("span", "name", own, h("span", "soft", common)), isStaged && stagedBadge(change)),
    h("td", {}, h("span", "type", change.type)),
    h("td", { class: "number", "data-label": "TTL" },
      was && was.ttl !== ttl ? [h("del", {}, was.ttl), " ", h("ins", {}, ttl)] : ttl),
    h("td", "data", recordLines(change)),
    h("td", "tools", mayEdit && tools(zone, draft, change, isStaged)));
}

/** Staged changes to RRsets that are not on this page come first, so none is out of sight.
 * @param {Zone} zone @param {Draft} draft @param {Rrset[]} rrsets */
function rows(zone, draft, rrsets) {
  const staged = new Map(draft.changes.map((it) => [keyOf(it), it]));
  const listed = rrsets.map((rrset) => {
    const change = staged.get(keyOf(rrset));
    staged.delete(keyOf(rrset));
    const unchanged = { ...rrset, was: { ttl: rrset.ttl, records: rrset.records } };
    return row(zone, draft, change ?? unchanged, Boolean(change));
  });
  return [...Array.from(staged.values(), (it) => row(zone, draft, it, true)), ...listed];
}

/** @param {Draft} draft */
function discard(draft) {
  const body = h("p", {}, `${count(draft.changes.length, "staged change")} will be lost.`);
  confirmFirst({ title: "Discard the changes?", body, verb: "Discard" }, () => draft.clear());
}

/** @param {ZoneVisit} visit */
export function recordsTab({ root, params, session, signal, zone, refresh }) {
  const draft = new Draft(session, zone, () => {
    pager.redraw();
    showBar();
  });
  const search = searchBox("Search names and data", params);
  const type = input({ class: "short", placeholder: "Any type", "aria-label": "Only the type" });
  type.value = params.get("type") ?? "";
  const signer = input({ type: "checkbox", checked: params.has("signer") });
  const settings = () => ({
    search: search.value.trim(),
    type: type.value.trim().toUpperCase(),
    signer: signer.checked,
  });

  const pager = pagedTable({
    kind: "rrsets",
    label: "Records",
    columns: ["Name", "Type", ">TTL", "Data", "~Actions"],
    url: (page) => zoneUrl(zone, "/rrsets", { ...settings(), ...page }),
    rows: (/** @type {Rrset[]} */ rrsets) => rows(zone, draft, rrsets),
    nothing: () => "No record matches.",
    signal,
  });

  function reload() {
    Promise.all([pager.reload(), refresh()]).catch(report);
    if (!draft.changes.length) focusKey(root, "add");
  }

  const tally = h("strong", { role: "status" });
  const bar = h("div", { class: "staged-bar", role: "region", "aria-label": "Staged changes" },
    tally,
    button("Discard", () => discard(draft)),
    button("Review and save", () => review(zone, draft, reload), { kind: "primary" }));
  function showBar() {
    bar.hidden = draft.changes.length === 0;
    setText(tally, `${count(draft.changes.length, "change")} staged`);
  }

  const add = button("Add records", () => editRrset(zone, draft, null),
    { kind: "primary", icon: "add", focus: "add" });
  const toolbar = h("div", "toolbar", search, type, suggestions(type, TYPES),
    choice("Signatures", signer), zone.editable && add);
  toolbar.addEventListener("input", debounced(signal, () => {
    remember(settings());
    pager.restart();
  }));
  fill(root, h("div", "card", toolbar, pager.element), bar);
  showBar();
  pager.restart();
}
