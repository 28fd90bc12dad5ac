// Asks for a token.

import { hasStatus } from "./api.js";
import { button, field, form, input } from "./controls.js";
import { fill, h } from "./dom.js";
import { failure } from "./messages.js";
import { logo } from "./shell.js";

const UNKNOWN = "The server does not know this token.";

/** @param {HTMLElement} root @param {(token: string) => Promise<void>} signIn
 * @param {string} [why] */
export function signInPage(root, signIn, why) {
  const secret = input({ type: "password", required: true, autocomplete: "current-password" });
  const slot = h("div", "slot", why && failure(why));

  async function submit() {
    const token = secret.value.trim();
    try {
      // A header cannot carry other characters.
      if (!/^[ -~]+$/.test(token)) throw new Error(UNKNOWN);
      await signIn(token);
    } catch (error) {
      fill(slot, failure(hasStatus(error, 401) ? UNKNOWN : error));
      secret.select();
    }
  }

  const hint = ["The secret of a ", h("code", {}, "[[token]]"), " in the configuration. ",
    "It is kept in this tab only."];
  document.title = "Sign in · zonecut";
  fill(root, h("main", "sign-in", form("card", submit,
    logo(),
    h("h1", {}, "Sign in to zonecut"),
    slot,
    field("Token", secret, hint),
    button("Sign in", null, { kind: "primary" }))));
  secret.focus();
}
