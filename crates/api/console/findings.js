// The findings of `check`.

import { h } from "./dom.js";
import { sentence } from "./format.js";
import { icon } from "./icons.js";
import { badge, listing, prose } from "./parts.js";

/** @param {Finding} finding */
function item({ code, severity, message, help, rfc, record, example }) {
  const tone = severity === "error" ? "bad" : "warn";
  return h("li", `finding ${tone}`, icon("warn"), h("div", {},
    h("p", "title", prose(sentence(message))),
    record && listing([record]),
    example && h("p", {}, h("code", {}, example.query), " ", prose(example.harm)),
    help && h("p", "mend", h("b", {}, "Mend"), " ", prose(sentence(help))),
    h("p", "actions hint", badge(severity, tone), badge(code), rfc)));
}

/** @param {Finding[]} findings */
export const findingsView = (findings) => h("ul", "findings", findings.map(item));
