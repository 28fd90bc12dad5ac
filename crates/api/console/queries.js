// The live query log.

import { get, ownUrl } from "./api.js";
import { button, field, input, select } from "./controls.js";
import { openDialog } from "./dialog.js";
import { fill, h, setText } from "./dom.js";
import { explanation } from "./explanation.js";
import { clock, count, micros, whole } from "./format.js";
import { icon } from "./icons.js";
import { troubleSpot } from "./messages.js";
import { badge, empty, pageHead, resultTone, table } from "./parts.js";
import { remember } from "./routes.js";
import { debounced, latest, poll } from "./timing.js";

const KEPT_ROWS = 200;
const POINTING_MILLISECONDS = 1500;
const COLUMNS = ["Time", "Client", "Name", "Type", "Result", "Cause", ">Took"];
/** @type {[string, string][]} */
const RESULTS = [
  ["", "Any"], ["blocked", "Blocked"], ["NOERROR", "NOERROR"], ["NXDOMAIN", "NXDOMAIN"],
  ["SERVFAIL", "SERVFAIL"], ["REFUSED", "REFUSED"], ["FORMERR", "FORMERR"], ["none", "No reply"],
];

/** @param {Query} query @param {Question} question @param {Session} session */
function openQuery(query, question, session) {
  const dialog = openDialog(`${question.name} ${question.type}`, { kind: "drawer" });
  const logged = h("p", "soft",
    `At ${clock(query.time / 1000)}, ${query.client} got ${query.result} over ${query.transport} `,
    `(${query.cause}). This is what it would get now.`);
  dialog.show([logged, explanation(question, session, dialog.signal)]);
}

/** @param {Query} query @param {Session} session */
function row(query, session) {
  const { time, client, view, name, type, result, cause, blocked } = query;
  // The button is for the keyboard. Its click reaches the row, as one anywhere else in it does.
  const opener = name && type ? h("button", "name link", name) : null;
  const onclick = name && type && (() => {
    if (getSelection()?.type === "Range") return;
    opener?.focus();
    openQuery(query, { name, type, client }, session);
  });
  return h("tr", { class: opener && "opens", onclick },
    h("td", "soft time", clock(time / 1000)),
    h("td", "client", client, view && badge(`view ${view}`, "info")),
    h("td", "lead", opener ?? name ?? "–"),
    h("td", {}, h("span", "type", type ?? "–")),
    h("td", "result", blocked ? badge("Blocked", "block") : badge(result, resultTone(result))),
    h("td", { class: "soft cause", title: cause }, cause),
    h("td", "soft number", query.micros === null ? "–" : micros(query.micros)));
}

/** @param {Visit} visit */
export function queriesPage({ root, params, session, signal }) {
  const renew = latest(signal);
  const name = input({ type: "search", placeholder: "Any part of it", value: params.get("name") });
  const client = input({ type: "search", placeholder: "192.0.2.0/24" });
  client.value = params.get("client") ?? "";
  const result = select(RESULTS, params.get("result"));
  const settings = () =>
    ({ name: name.value.trim(), client: client.value.trim(), result: result.value });

  const body = h("tbody");
  const grid = table("queries", "Queries", COLUMNS, body);
  const nothing = empty("Waiting for queries. They are collected only while this page is open.");
  const state = h("span", { role: "status" });
  const tally = h("span");
  const trouble = troubleSpot();
  /** Fetched but not shown yet. @type {Query[]} */
  let held = [];
  /** @type {number | null} */
  let after = null;
  let [isPaused, isConnected, skipped, pointedAt] = [false, false, 0, -Infinity];

  // Rows must not move away from under the pointer or the keyboard.
  body.addEventListener("pointermove", () => (pointedAt = performance.now()));
  const isInUse = () =>
    performance.now() - pointedAt < POINTING_MILLISECONDS ||
    Boolean(document.querySelector("dialog[open]") ?? body.querySelector(":focus-visible"));

  function showRows() {
    body.prepend(...held.reverse().map((query) => row(query, session)));
    held = [];
    while (body.rows.length > KEPT_ROWS) body.deleteRow(-1);
    showState();
  }

  const release = button("Show new queries", () => {
    showRows();
    body.querySelector("button")?.focus();
  });

  function showState() {
    grid.hidden = body.rows.length === 0;
    nothing.hidden = !grid.hidden;
    release.hidden = held.length === 0;
    const flow = held.length ? "Holding still" : "Live";
    const word = isPaused ? "Paused" : isConnected ? flow : "Connecting";
    state.className = `pulse ${word === "Live" ? "good" : "plain"}`;
    setText(state, word);
    setText(tally, `${count(body.rows.length, "query", "queries")} shown` +
      (skipped ? `, ${whole(skipped)} passed over` : ""));
  }

  function follow() {
    const current = renew();
    showState();
    if (isPaused) return;
    async function step() {
      const url = ownUrl("queries", { ...settings(), after, limit: KEPT_ROWS });
      const reply = await get(url, current);
      after = reply.last;
      skipped += reply.skipped;
      held = [...held, ...reply.queries].slice(-KEPT_ROWS);
      if (!isInUse()) showRows();
    }
    poll(current, 1, step, (error) => {
      isConnected = !error;
      trouble.report(error);
      showState();
    });
  }

  /** @param {boolean} value */
  function setPaused(value) {
    isPaused = value;
    fill(pause, icon(value ? "play" : "pause"), value ? "Resume" : "Pause");
    follow();
  }
  const pause = button("Pause", () => setPaused(!isPaused), { icon: "pause" });

  const filters = h("div", "toolbar",
    field("Name", name), field("Client", client), field("Result", result));
  filters.addEventListener("input", debounced(signal, () => {
    remember(settings());
    // Without `after`, the server looks through all the queries that it still has.
    [held, after, skipped, isConnected] = [[], null, 0, false];
    fill(body);
    setPaused(false);
  }));
  fill(root,
    pageHead("Queries", h("div", "facts", state, tally), release, pause),
    trouble.element,
    h("div", "card", filters, grid, nothing));
  follow();
}
