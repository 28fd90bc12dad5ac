// The changes to a zone that are staged but not saved. They outlast a reload and a new sign-in.

import { isSame, keyOf } from "./names.js";

const PREFIX = "zonecut.draft ";

const storedKeys = () => Object.keys(sessionStorage).filter((key) => key.startsWith(PREFIX));

export const hasDrafts = () => storedKeys().length > 0;

export function discardAllDrafts() {
  for (const key of storedKeys()) sessionStorage.removeItem(key);
}

export class Draft {
  #key;

  /** @param {Session} session @param {ZoneId} id @param {() => void} [onChange] */
  constructor({ token }, { zone, view }, onChange = () => {}) {
    this.#key = PREFIX + JSON.stringify([token, view, zone]);
    this.onChange = onChange;
  }

  /** @returns {Change[]} */
  get changes() {
    return JSON.parse(sessionStorage.getItem(this.#key) ?? "[]");
  }

  /** @param {{name: string, type: string}} rrset */
  find(rrset) {
    return this.changes.find((it) => keyOf(it) === keyOf(rrset));
  }

  /** The changes that there would be with one more. One that changes nothing is no change.
   * @param {Change} change */
  with(change) {
    const others = this.#without(change);
    return isSame(change, change.was) ? others : [...others, change];
  }

  /** @param {Change} change */
  stage(change) {
    this.#store(this.with(change));
  }

  /** @param {Change} change */
  drop(change) {
    this.#store(this.#without(change));
  }

  clear() {
    this.#store([]);
  }

  /** @param {Change} change */
  #without(change) {
    return this.changes.filter((it) => keyOf(it) !== keyOf(change));
  }

  /** @param {Change[]} changes */
  #store(changes) {
    if (changes.length) sessionStorage.setItem(this.#key, JSON.stringify(changes));
    else sessionStorage.removeItem(this.#key);
    this.onChange();
  }
}
