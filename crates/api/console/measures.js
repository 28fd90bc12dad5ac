// What the overview's graphs show, worked out from the server's counts of each second.

import { micros, short, whole } from "./format.js";

/**
 * @typedef {object} Measure
 * @property {string} title
 * @property {boolean} [needsResolver]
 * @property {import("./graph.js").Series[]} series
 * @property {(value: number) => string} format
 * @property {(samples: Sample[]) => number[]} values One for each series, from one or more samples.
 * @property {(samples: Sample[]) => [figure: string, meaning: string]} headline
 */

/** @typedef {(sample: Sample) => number} Count */

/** @param {Sample[]} samples @param {Count} pick */
const total = (samples, pick) => samples.reduce((sum, it) => sum + pick(it), 0);

/** @param {...Count} picks @returns {Measure["values"]} */
const rates = (...picks) => (samples) => picks.map((it) => total(samples, it) / samples.length);

/** @param {number} part @param {number} all */
const share = (part, all) => (all ? `${short(Math.min(part / all, 1) * 100)}%` : "–");

const RCODES = ["NOERROR", "NXDOMAIN", "SERVFAIL", "REFUSED"];

/** @param {string} name @returns {Count} */
const rcode = (name) => (sample) => sample.rcodes[name] ?? 0;
/** @type {Count} */
const replies = (sample) => Object.values(sample.rcodes).reduce((sum, it) => sum + it, 0);
/** @type {Count} */
const otherCodes = (sample) =>
  RCODES.reduce((left, it) => left - rcode(it)(sample), replies(sample));
/** @type {Count} */
const queries = (sample) => sample.queries;

/** @param {Sample[]} samples */
function meanWait(samples) {
  return total(samples, (it) => it.wait_micros) / (total(samples, (it) => it.waits) || 1);
}

/** @type {Measure[]} */
export const MEASURES = [
  {
    title: "Queries",
    series: [{ label: "Queries a second", tone: "accent" }],
    format: short,
    values: rates(queries),
    headline(samples) {
      const all = total(samples, queries);
      return [short(all / (samples.length || 1)), `a second, ${whole(all)} in all`];
    },
  },
  {
    title: "Response codes",
    series: [...RCODES, "Other"].map((label, at) =>
      ({ label, tone: ["good", "info", "bad", "warn", "plain"][at] })),
    format: short,
    values: rates(...RCODES.map(rcode), otherCodes),
    headline: (samples) =>
      [share(total(samples, rcode("SERVFAIL")), total(samples, replies)), "SERVFAIL"],
  },
  {
    title: "Cache",
    needsResolver: true,
    series: [{ label: "Hits", tone: "accent" }, { label: "Misses", tone: "warn" }],
    format: short,
    values: rates((it) => it.cache_hits, (it) => it.cache_misses),
    headline(samples) {
      const hits = total(samples, (it) => it.cache_hits);
      return [share(hits, hits + total(samples, (it) => it.cache_misses)), "hits"];
    },
  },
  {
    title: "Blocked",
    needsResolver: true,
    series: [{ label: "Blocked a second", tone: "block" }],
    format: short,
    values: rates((it) => it.blocked),
    headline(samples) {
      const blocked = total(samples, (it) => it.blocked);
      return [short(blocked), blocked ? `or ${share(blocked, total(samples, queries))}` : ""];
    },
  },
  {
    title: "Waits",
    needsResolver: true,
    series: [{ label: "Mean wait", tone: "info" }],
    format: micros,
    values: (samples) => [meanWait(samples)],
    headline(samples) {
      const waits = total(samples, (it) => it.waits);
      return [waits ? micros(meanWait(samples)) : "–", `mean of ${short(waits)}`];
    },
  },
];
