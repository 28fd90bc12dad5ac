// The part of the address after "#" says what is shown, so every page can be bookmarked.

import { queryString } from "./api.js";

/** @param {string[]} path @param {Params} [params] */
export function href(path, params = {}) {
  return `#/${path.map(encodeURIComponent).join("/")}${queryString(params)}`;
}

/** @param {ZoneId} id @param {string} [tab] */
export const zoneHref = ({ zone, view }, tab = "records") => href(["zones", zone, tab], { view });

export function currentRoute() {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  const params = new URLSearchParams(query);
  try {
    return { path: path.split("/").filter(Boolean).map(decodeURIComponent), params };
  } catch {
    return { path: [path], params };
  }
}

/** Notes a page's settings in the address, without showing the page anew.
 * @param {Params} changes */
export function remember(changes) {
  const { path, params } = currentRoute();
  history.replaceState(null, "", href(path, { ...Object.fromEntries(params), ...changes }));
}

/** Shows a page, also if it is the present one. @param {string} [target] */
export function go(target = location.hash) {
  if (target === location.hash) dispatchEvent(new Event("hashchange"));
  else location.hash = target;
}
