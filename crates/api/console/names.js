// Names and record data as they are typed, and as zone files have them.

const UTF8 = new TextEncoder();

/** @param {number} octet */
const escaped = (octet) => `\\${String(octet).padStart(3, "0")}`;

/** @param {string} name */
const isAbsolute = (name) => /^(\\.|[^\\])*\.$/.test(name);

/** @param {string} name */
export const absolute = (name) => (isAbsolute(name) ? name : `${name}.`);

/** The same name, with nothing that could be taken for a pattern or a URL. @param {string} name */
export const literal = (name) =>
  name.replace(/\\.|[*/:,=|^ ]/gs, (part) => (part.length > 1 ? part : escaped(part.charCodeAt(0))));

/** The name of an address's PTR record, or null for any other text. @param {string} text */
export function reverseName(text) {
  if (/^\d{1,3}(\.\d{1,3}){3}$/.test(text)) {
    return `${text.split(".").reverse().join(".")}.in-addr.arpa.`;
  }
  if (!/^[\da-f:.]+$/i.test(text) || !URL.canParse(`http://[${text}]`)) return null;
  const halves = new URL(`http://[${text}]`).hostname.slice(1, -1).split("::");
  const [head, tail = ""] = halves.map((half) =>
    half.split(":").filter(Boolean).map((group) => group.padStart(4, "0")).join(""));
  return `${[...head + tail.padStart(32 - head.length, "0")].reverse().join(".")}.ip6.arpa.`;
}

/** Equal for all spellings of a name. @param {string} name */
export function canonical(name) {
  return name.replace(/\\\d{3}|\\?./gsu, (part) => {
    if (part === ".") return part;
    const isNumber = /^\\\d{3}$/.test(part);
    const octets = isNumber ? [Number(part.slice(1))] : UTF8.encode(part.replace(/^\\/, ""));
    return Array.from(octets, (it) => escaped(it >= 65 && it <= 90 ? it + 32 : it)).join("");
  });
}

/** @param {string} name @param {string} zone */
const isWithin = (name, zone) => `.${canonical(name)}`.endsWith(`.${canonical(zone)}`);

/** The name that is meant by what was typed in a zone.
 * @param {string} typed @param {string} zone */
export function qualified(typed, zone) {
  if (typed === "" || typed === "@") return zone;
  // Whoever types the zone's own name has forgotten the final dot, and does not want it twice.
  if (isAbsolute(typed) || zone === "." || isWithin(`${typed}.`, zone)) return absolute(typed);
  return `${typed}.${zone}`;
}

/** Splits off the zone's part of a name. @param {string} name @param {string} zone */
export function split(name, zone) {
  const isBelow = name.toLowerCase().endsWith(`.${zone.toLowerCase()}`);
  const at = isBelow ? name.length - zone.length - 1 : name.length;
  return [name.slice(0, at), name.slice(at)];
}

/** Plain text as the data of a TXT record, in strings of at most 255 octets.
 * @param {string} text */
export function quoted(text) {
  const parts = Array.from(UTF8.encode(text), (octet) => {
    const letter = String.fromCharCode(octet);
    if (octet < 32 || octet > 126) return escaped(octet);
    return letter === '"' || letter === "\\" ? `\\${letter}` : letter;
  });
  const strings = [];
  while (parts.length) strings.push(`"${parts.splice(0, 255).join("")}"`);
  return strings.join(" ");
}

/** @param {{name: string, type: string}} rrset */
export const keyOf = ({ name, type }) => `${canonical(name)} ${type}`;

/** @param {Contents | null} a @param {Contents | null} b */
export function isSame(a, b) {
  const [left, right] = [a, b].map((it) => (it?.records ?? []).toSorted().join("\n"));
  return left === right && (left === "" || a?.ttl === b?.ttl);
}
