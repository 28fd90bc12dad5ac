// A table that holds one page of a list of any length.

import { get } from "./api.js";
import { button } from "./controls.js";
import { fill, h, refill, setText } from "./dom.js";
import { whole } from "./format.js";
import { failure } from "./messages.js";
import { empty, table, waiting } from "./parts.js";
import { isAbort, latest } from "./timing.js";

const PAGE = 50;

/**
 * @template Item
 * @param {object} options
 * @param {string} options.kind The reply's field with the items, and the table's class.
 * @param {string} options.label
 * @param {string[]} options.columns
 * @param {(page: Params) => string} options.url
 * @param {(items: Item[], reply: any) => Child[]} options.rows
 * @param {() => string} options.nothing What to say of an empty list.
 * @param {AbortSignal} options.signal
 */
export function pagedTable({ kind, label, columns, url, rows, nothing, signal }) {
  const renew = latest(signal);
  /** Where each page starts, up to the present one. @type {(string | null)[]} */
  let starts = [null];
  /** @type {Item[]} */
  let items = [];
  /** @type {{next: string | null, total?: number} | null} */
  let reply = null;
  let isComplete = false;

  const body = h("tbody");
  const grid = table(kind, label, columns, body);
  const note = h("div", "slot", waiting());
  const place = h("span", { role: "status" });
  const previous = button("Previous", () => turn(starts.slice(0, -1)), { icon: "previous" });
  const next = button("Next", () => turn([...starts, reply?.next ?? null]),
    { icon: "next", kind: "reversed" });
  const buttons = h("div", { class: "actions", hidden: true }, previous, next);
  const element = h("div", "paged", grid, note, h("footer", {}, place, buttons));
  grid.hidden = true;

  function redraw() {
    if (!reply) return;
    const drawn = rows(items, reply);
    refill(body, drawn);
    grid.hidden = drawn.length === 0;
    if (!isComplete) fill(note, waiting("Searching…"));
    else fill(note, !items.length && empty(starts.length > 1 ? "There are no more." : nothing()));
    const first = (starts.length - 1) * PAGE;
    const total = reply.total === undefined ? "" : ` of ${whole(reply.total)}`;
    const range = `${whole(first + 1)}–${whole(first + items.length)}${total}`;
    previous.ariaDisabled = String(starts.length === 1);
    next.ariaDisabled = String(!isComplete || reply.next === null);
    buttons.hidden = starts.length === 1 && reply.next === null;
    setText(place, items.length && (total || !buttons.hidden) ? range : "");
  }

  /** @param {(string | null)[]} wanted */
  async function show(wanted) {
    const current = renew();
    let after = wanted.at(-1);
    /** @type {Item[]} */
    const found = [];
    try {
      // The server bounds the work of one search, so a page can take several requests.
      do {
        const page = await get(url({ after, limit: PAGE - found.length }), current);
        found.push(...page[kind]);
        after = page.next;
        [starts, items, reply] = [wanted, found, page];
        isComplete = after === null || found.length >= PAGE;
        redraw();
      } while (!isComplete);
    } catch (error) {
      if (isAbort(error)) return;
      // Rows of an earlier search would be taken for the result of this one.
      [reply, grid.hidden, buttons.hidden] = [null, true, true];
      fill(place);
      fill(note, failure(error), button("Try again", () => show(wanted)));
    }
  }

  /** @param {(string | null)[]} wanted */
  async function turn(wanted) {
    await show(wanted);
    if (element.getBoundingClientRect().top < 0) element.scrollIntoView();
  }

  return { element, redraw, reload: () => show(starts), restart: () => show([null]) };
}
