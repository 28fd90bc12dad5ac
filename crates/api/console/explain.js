// The form that asks why a question gets its answer.

import { button, choice, field, form, input, suggestions } from "./controls.js";
import { fill, h } from "./dom.js";
import { explanation } from "./explanation.js";
import { absolute, reverseName } from "./names.js";
import { card, empty, pageHead } from "./parts.js";
import { TYPES } from "./record-types.js";
import { remember } from "./routes.js";
import { latest } from "./timing.js";

/** @param {Visit} visit */
export function explainPage({ root, params, session, signal }) {
  const renew = latest(signal);
  const name = input({ required: true, placeholder: "www.example.com", value: params.get("name") });
  const type = input({ class: "short", required: true, value: params.get("type") ?? "A" });
  const client = input({ placeholder: "Optional address", value: params.get("client") });
  const dnssec = input({ type: "checkbox", checked: params.has("dnssec") });
  const result = h("div", {}, empty("Ask a question to see its answer, and each step to it."));

  function ask() {
    const reverse = reverseName(name.value.trim());
    if (reverse) [name.value, type.value] = [reverse, "PTR"];
    const question = {
      name: absolute(name.value.trim()),
      type: type.value.trim().toUpperCase(),
      client: client.value.trim(),
      dnssec: dnssec.checked,
    };
    remember(question);
    fill(result, card(`${question.name} ${question.type}`, null,
      h("div", "inside", explanation(question, session, renew()))));
  }

  fill(root,
    pageHead("Explain", "What the server answers, and why."),
    form("card toolbar", ask,
      field("Name", name), field("Type", type), field("Client", client),
      suggestions(type, TYPES), choice("Signatures", dnssec),
      button("Explain", null, { kind: "primary" })),
    result);
  if (name.value) ask();
}
