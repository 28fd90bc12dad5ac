// The form for one RRset. It stages a change, and saves nothing.

import { hasStatus, send, zoneUrl } from "./api.js";
import { VERBATIM, button, field, input, suggestions } from "./controls.js";
import { openDialog } from "./dialog.js";
import { fill, h, setText } from "./dom.js";
import { notice } from "./messages.js";
import { keyOf, qualified, quoted } from "./names.js";
import { EXAMPLES, SINGLE, TYPES } from "./record-types.js";

const DEFAULT_TTL = 3600;
const LONGEST_TTL = 2 ** 31 - 1;
const DATA_HINT = "One record a line, as in a zone file. Names in it end with a dot.";
const TEXT_HINT = "One record a line. A line that does not start with a quote is quoted for you.";

/** @param {string} type @param {string} text */
function parseRecords(type, text) {
  const lines = text.split("\n").map((line) => line.trim()).filter(Boolean);
  // Without quotes each word would be a string of its own, and readers join those without spaces.
  const isPlain = (/** @type {string} */ line) => type === "TXT" && !/^("|\\# )/.test(line);
  return [...new Set(lines.map((line) => (isPlain(line) ? quoted(line) : line)))];
}

/** Has the server try a change. Returns the RRset that is in the way of a new one, if any.
 * @param {Zone} zone @param {Draft} draft @param {Change} change
 * @returns {Promise<Rrset | undefined>} */
async function tryOut(zone, draft, change) {
  const changes = draft.with(change);
  try {
    if (changes.length) await send("POST", zoneUrl(zone, "/preview"), { changes });
  } catch (error) {
    if (hasStatus(error, 400, 403, 413, 422)) throw error;
    // Whatever else went wrong is met again in the review, and must not cost the edit.
    if (!hasStatus(error, 409) || change.was) return;
    return error.body.current?.find((/** @type {Rrset} */ it) => keyOf(it) === keyOf(change));
  }
}

/** @typedef {import("./draft.js").Draft} Draft */

/** @param {Zone} zone @param {Draft} draft @param {Change | null} start Null for a new RRset. */
export function editRrset(zone, draft, start) {
  let known = start;
  const fixed = { readonly: Boolean(start) };
  const name = input({ ...fixed, value: start?.name, placeholder: "www", autofocus: !start });
  const type = input({ ...fixed, value: start?.type, placeholder: "A", required: true });
  const ttl = input({ type: "number", min: 0, max: LONGEST_TTL, required: true });
  ttl.value = String(start?.ttl ?? DEFAULT_TTL);
  const data = h("textarea", { ...VERBATIM, rows: 5, required: true, autofocus: Boolean(start) });
  data.value = start?.records.join("\n") ?? "";
  const [fullName, dataHint] = [h("span", "mono"), h("span")];
  const remark = h("div", { class: "slot", role: "alert" });

  function read() {
    const id = { name: qualified(name.value.trim(), zone.zone), type: type.value.trim() };
    id.type = id.type.toUpperCase();
    return { ...id, ttl: Number(ttl.value), records: parseRecords(id.type, data.value) };
  }

  function showHints() {
    const typed = read();
    setText(fullName, typed.name);
    setText(dataHint, typed.type === "TXT" ? TEXT_HINT : DATA_HINT);
    data.placeholder = EXAMPLES[typed.type] ?? "";
  }

  /** Whoever adds a record does not mean to replace its neighbours unseen.
   * @param {Rrset} typed @param {Change} existing */
  function join(typed, existing) {
    known = existing;
    const isSingle = SINGLE.includes(typed.type);
    const records = new Set([...(isSingle ? [] : existing.records), ...typed.records]);
    data.value = [...records].join("\n");
    if (!ttl.dataset.isTyped) ttl.value = String(existing.ttl);
    fill(remark, notice("info", `${existing.name} has ${existing.type} records already. `,
      isSingle
        ? `Stage the change again to replace ${existing.records.join(" ")}`
        : "They are now listed with yours. Look them over, and stage the change again."));
  }

  async function submit() {
    const typed = read();
    if (!typed.records.length) throw new Error("Enter at least one record.");
    const base = known && keyOf(known) === keyOf(typed) ? known : null;
    const staged = draft.find(typed);
    if (!base && staged?.records.length) return join(typed, staged);
    const change = { ...typed, was: (base ?? staged)?.was ?? null };
    const found = await tryOut(zone, draft, change);
    if (found) return join(typed, { ...found, was: { ttl: found.ttl, records: found.records } });
    // Closing first gives the focus back to the row, and the row keeps it when it is drawn anew.
    dialog.close();
    draft.stage(change);
  }

  const dialog = openDialog(start ? "Edit records" : "Add records", { submit });
  for (const control of [name, type]) control.addEventListener("input", showHints);
  ttl.addEventListener("input", () => (ttl.dataset.isTyped = "yes"));
  showHints();
  const fields = [
    field("Name", name, !start && fullName),
    h("div", "pair", field("Type", type), field("TTL in seconds", ttl)),
    field("Data", data, dataHint),
    !start && suggestions(type, TYPES),
    remark,
  ];
  dialog.show(fields,
    button("Cancel", dialog.close), button("Stage change", null, { kind: "primary" }));
}
