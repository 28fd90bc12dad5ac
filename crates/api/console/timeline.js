// Each key's present state as a bar over time, up to its next event.

import { h } from "./dom.js";
import { day, moment, relative } from "./format.js";
import { badge } from "./parts.js";

const DAY = 86400;
/** @type {Record<Key["state"], Tone>} In the order in which a key goes through them. */
const TONES = { published: "info", ready: "warn", active: "good", retired: "plain" };

/** @param {Key} key @param {number} now */
function outlook({ since, next, until }, now) {
  const coming = until === null ? "" : ` ${relative(until, now)} (${moment(until)})`;
  return [
    since !== null && `Since ${moment(since)}. `,
    next ? `Next: ${next}${coming}.` : "No change is planned.",
  ];
}

/** @param {Key[]} keys @param {number} now */
export function timeline(keys, now) {
  const times = keys.flatMap(({ since, until }) => [since ?? now, until ?? now]);
  const [first, last] = [Math.min(now, ...times), Math.max(now + DAY, ...times)];
  const margin = (last - first) / 10;
  const [start, end] = [first - margin, last + margin];
  const place = (/** @type {number} */ time) => (time - start) / (end - start);

  /** @param {Key} key */
  function lane(key) {
    const { role, tag, state, since, until } = key;
    // A bar fades out where its start or its end is not known.
    const fades = `${since === null ? "open-start" : ""} ${until === null ? "open-end" : ""}`;
    const ends = { "--from": place(since ?? start), "--to": place(until ?? end) };
    return h("li", {},
      h("div", "key",
        h("p", "actions", h("strong", {}, `${role} ${tag}`), badge(state, TONES[state])),
        h("p", "hint", `DNSKEY ${key.dnskey}`,
          role !== "KSK" && `, signatures ${key.signatures}`,
          role !== "ZSK" && `, DS ${key.ds}`)),
      h("div", {},
        h("div", { class: "track", "aria-hidden": "true" },
          h("div", { class: `bar ${TONES[state]} ${fades}`, ...ends })),
        h("p", "hint", outlook(key, now))));
  }

  const label = end - start < 4 * DAY ? moment : day;
  const marks = [start, (start + end) / 2, end].map((time) => h("span", {}, label(time)));
  return h("div", { class: "timeline inside", "--now": place(now) },
    h("div", { class: "axis today", "aria-hidden": "true" }, h("span", {}, "Now")),
    h("ul", { "aria-label": "Time line of the keys" }, keys.map(lane)),
    h("div", { class: "axis", "aria-hidden": "true" }, marks));
}
