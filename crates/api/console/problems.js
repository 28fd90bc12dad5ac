// What is wrong with the server, each problem with its mend.

import { get, ownUrl } from "./api.js";
import { h, refill } from "./dom.js";
import { reason, sentence, whole } from "./format.js";
import { icon } from "./icons.js";
import { notice } from "./messages.js";
import { badge, card, prose } from "./parts.js";
import { href, zoneHref } from "./routes.js";
import { poll } from "./timing.js";

// More than these would push the graphs out of sight.
const UNFOLDED = 3;

/** @param {Problem} problem */
function item({ kind, subject, view, cause, mend }) {
  const target = kind === "zone" ? zoneHref({ zone: subject, view }) : href(["filters"]);
  return h("li", "finding bad", icon("warn"), h("div", {},
    h("p", "actions",
      kind === "server" ? h("strong", {}, subject) : h("a", { href: target }, subject),
      badge(kind), view && badge(`view ${view}`, "info")),
    h("p", {}, prose(sentence(cause))),
    mend && h("p", "mend", h("b", {}, "Mend"), " ", prose(sentence(mend)))));
}

/** @param {{problems: Problem[], omitted: number}} reply */
function list({ problems, omitted }) {
  if (!problems.length) return notice("good", "No zone, filter or setting has a problem.");
  const rest = problems.slice(UNFOLDED);
  return card("Problems", badge(whole(problems.length + omitted), "bad"),
    h("ul", "findings", problems.slice(0, UNFOLDED).map(item)),
    rest.length > 0 && h("details", "more",
      h("summary", {}, `${whole(rest.length + omitted)} more`),
      h("ul", "findings", rest.map(item)),
      omitted > 0 && h("p", "hint", `${whole(omitted)} are not shown.`)));
}

/** @param {AbortSignal} signal */
export function problemsPanel(signal) {
  const element = h("div", "slot");
  let shown = "";
  /** Drawing the same again would fold the list and undo a selection.
   * @param {string} state @param {() => Child} make */
  function show(state, make) {
    if (state !== shown) refill(element, make());
    shown = state;
  }
  async function step() {
    const reply = await get(ownUrl("problems"), signal);
    show(JSON.stringify(reply), () => list(reply));
  }
  poll(signal, 10, step, (error) => {
    if (error) show("failed", () => notice("warn", `Problems are not known. ${reason(error)}`));
  });
  return element;
}
