// Numbers, times and messages as people read them.

const WHOLE = new Intl.NumberFormat("en");
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const RELATIVE = new Intl.RelativeTimeFormat("en");
/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const UNITS = [["day", 86400], ["hour", 3600], ["minute", 60]];

/** @param {number | null} value */
export const whole = (value) => (value === null ? "–" : WHOLE.format(value));

/** @param {number} value */
export const short = (value) => SHORT.format(Math.round(value * 100) / 100);

/** @param {number} number @param {string} one @param {string} [many] */
export function count(number, one, many = `${one}s`) {
  return `${whole(number)} ${number === 1 ? one : many}`;
}

/** @param {number} value */
export function micros(value) {
  if (value < 1000) return `${Math.round(value)} µs`;
  return value < 1e6 ? `${short(value / 1000)} ms` : `${short(value / 1e6)} s`;
}

/** @param {number} seconds */
export function span(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds >= size) ?? ["second", 1];
  return count(Math.floor(seconds / size), unit);
}

/** @param {number} time @param {number} [now] Both in seconds since 1970. */
export function relative(time, now = Date.now() / 1000) {
  const found = UNITS.find(([, size]) => Math.abs(time - now) >= size);
  return found ? RELATIVE.format(Math.round((time - now) / found[1]), found[0]) : "just now";
}

/** @param {number[]} parts @param {string} between */
const padded = (parts, between) => parts.map((it) => String(it).padStart(2, "0")).join(between);

/** The local time of day. @param {number} time */
export function clock(time) {
  const at = new Date(time * 1000);
  return padded([at.getHours(), at.getMinutes(), at.getSeconds()], ":");
}

/** The local date. @param {number} time */
export function day(time) {
  const at = new Date(time * 1000);
  return padded([at.getFullYear(), at.getMonth() + 1, at.getDate()], "-");
}

/** @param {number} time */
export const moment = (time) => `${day(time)} ${clock(time).slice(0, 5)}`;

/** Gives a message of the server a capital, unless it starts with a name or a path.
 * @param {string} text */
export function sentence(text) {
  return /^[a-z]+[ ,]/.test(text) ? text[0].toUpperCase() + text.slice(1) : text;
}

/** @param {unknown} error */
export const reason = (error) => sentence(error instanceof Error ? error.message : String(error));
