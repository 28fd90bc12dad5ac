// What surrounds every page: the navigation, and who is signed in.

import { button } from "./controls.js";
import { fill, h } from "./dom.js";
import { icon } from "./icons.js";
import { href } from "./routes.js";
import { toggleTheme } from "./theme.js";

/**
 * @typedef {object} Section
 * @property {import("./icons.js").IconName} name In the address, and of the icon.
 * @property {string} title
 * @property {(visit: Visit) => unknown} page
 */

const ROLES = { admin: "Administrator", read: "Reader" };

export const logo = () => h("img", { src: "console/icon.svg", alt: "", width: 30, height: 30 });

/** @param {Session} session @param {Section[]} sections @param {() => void} signOut */
export function buildShell(session, sections, signOut) {
  const main = h("main", { tabindex: -1 });
  const links = sections.map(({ name, title }) =>
    h("a", { href: href([name]) }, icon(name), title));
  const element = h("div", "shell",
    button("Skip to the page", () => main.focus(), { kind: "skip" }),
    h("header", "side",
      h("div", "brand", logo(), h("div", {},
        h("strong", {}, "zonecut"), h("small", {}, session.identity || session.version))),
      h("nav", { "aria-label": "Sections" }, links),
      h("div", "account",
        h("div", "who", h("strong", {}, session.token),
          h("small", {}, session.role ? ROLES[session.role] : "Own zones only")),
        button("", toggleTheme, { kind: "quiet", icon: "theme", label: "Light or dark" }),
        button("", signOut, { kind: "quiet", icon: "leave", label: "Sign out" }))),
    main);

  /** Each page gets a new element, so a late reply for the one before has nowhere to show.
   * @param {Section | undefined} section */
  function open(section) {
    links.forEach((link, at) => (link.ariaCurrent = sections[at] === section ? "page" : null));
    const root = h("div", "page");
    fill(main, root);
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
    return root;
  }
  return { element, open };
}
