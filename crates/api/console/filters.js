// The block lists and policy zones, and the rules for single names.

import { get, ownUrl, send } from "./api.js";
import { button, form, input, searchBox, select } from "./controls.js";
import { fill, h, refill } from "./dom.js";
import { count, sentence, whole } from "./format.js";
import { notice, report, toast } from "./messages.js";
import { absolute, literal } from "./names.js";
import { pagedTable } from "./pager.js";
import { badge, card, empty, load, pageHead, prose, table, when } from "./parts.js";
import { href, remember } from "./routes.js";
import { DONE, setRule } from "./rules.js";
import { debounced, latest } from "./timing.js";

/** @param {Visit} visit */
function filtersCard({ session, signal }) {
  const renew = latest(signal);
  const isAdmin = session.role === "admin";
  const list = h("div", "slot");
  const outcomes = h("div", { class: "inside stack slot", role: "status" });

  /** @param {string} [name] */
  async function refresh(name) {
    /** @type {{outcomes: {name: string, text: string, has_failed: boolean}[]}} */
    const reply = await send("POST", ownUrl("filters/refresh"), { name });
    const notices = reply.outcomes.map((it) =>
      notice(it.has_failed ? "bad" : "good", h("strong", {}, it.name), ": ", prose(it.text)));
    fill(outcomes, notices.length ? notices : notice("info", "There was nothing to fetch."));
    refill(list, await draw());
  }

  /** @param {Filter} filter */
  function row({ name, source, rules, skipped, first_skipped, hits, log_only, updated, problem }) {
    const tool = button("", () => refresh(name),
      { kind: "quiet", icon: "refresh", label: `Refresh ${name}`, focus: name });
    return h("tr", {},
      h("td", "lead",
        h("strong", {}, name), log_only && badge("Only logs", "info"),
        h("p", "hint mono", source),
        skipped ? h("p", "hint",
          `${count(skipped, "line")} skipped, the first at line ${first_skipped}`) : null,
        problem && notice("bad", prose(sentence(problem)))),
      h("td", { class: "number", "data-label": "Rules" }, whole(rules)),
      h("td", { class: "number", "data-label": "Hits" }, whole(hits)),
      h("td", { class: "number soft", "data-label": "Updated" }, updated ? when(updated) : "–"),
      h("td", "tools", isAdmin && tool));
  }

  async function draw() {
    /** @type {{filters: Filter[]}} */
    const { filters } = await get(ownUrl("filters"), renew());
    if (!filters.length) return empty(prose("The configuration has no `[[filter]]`."));
    const columns = ["Filter", ">Rules", ">Hits", ">Updated", "~Actions"];
    return table("filters", "Filters", columns, h("tbody", {}, filters.map(row)));
  }

  load(list, draw);
  const all = button("Refresh all", () => refresh(), { icon: "refresh" });
  return card("Lists and policy zones", isAdmin && all, outcomes, list);
}

/** @param {Visit} visit */
function rulesCard({ params, session, signal }) {
  const isAdmin = session.role === "admin";
  const search = searchBox("Search rules", params);

  /** @type {(name: string, action: Rule["action"] | null, was: typeof action) => Promise<void>} */
  const change = (name, action, was) => setRule(name, action, was).finally(pager.reload);

  /** @param {Rule} rule */
  function row({ name, action, time, token }) {
    async function remove() {
      await change(name, null, action);
      const undo = () => change(literal(name), action, null).catch(report);
      toast(`The rule for ${name} is removed.`, { undo });
    }
    const label = `Remove the rule for ${name}`;
    return h("tr", {},
      h("td", "lead", h("a", { class: "name", href: href(["explain"], { name }) }, name)),
      h("td", {}, action === "block" ? badge("Blocked", "block") : badge("Allowed", "good")),
      h("td", { class: "soft", "data-label": "By" }, token),
      h("td", "soft number", when(time)),
      h("td", "tools", isAdmin && button("", remove, { kind: "quiet", icon: "delete", label })));
  }

  const pager = pagedTable({
    kind: "rules",
    label: "Rules",
    columns: ["Name", "Action", "By", ">Made", "~Actions"],
    url: (page) => ownUrl("rules", { search: search.value.trim(), ...page }),
    rows: (/** @type {Rule[]} */ rules) => rules.map(row),
    nothing: () => (search.value ? "No rule matches." : "No name has a rule yet."),
    signal,
  });
  search.addEventListener("input", debounced(signal, () => {
    remember({ search: search.value });
    pager.restart();
  }));

  const name = input({ required: true, placeholder: "ads.example", "aria-label": "Name" });
  const action = select([["block", "Block"], ["allow", "Allow"]]);
  action.ariaLabel = "Action";
  async function add() {
    const [target, wanted] = [absolute(name.value.trim()), action.value];
    await change(target, wanted === "allow" ? "allow" : "block", null);
    toast(`${target} is ${wanted === "allow" ? DONE.allow : DONE.block}.`);
    name.value = "";
  }
  const adder = form("actions", add,
    name, action, button("Add rule", null, { kind: "primary", icon: "add" }));

  pager.restart();
  const about = h("p", "hint", "A rule comes before all filters, and covers the names below too.");
  return card("Rules", about, h("div", "toolbar", search, isAdmin && adder), pager.element);
}

/** @param {Visit} visit */
export function filtersPage(visit) {
  fill(visit.root, pageHead("Filters"), filtersCard(visit), rulesCard(visit));
}
