// Requests to the server, and the token that goes with them.

const OWN = "zonecut/v1";
// Session storage is one tab's own and ends with it. Unlike a cookie, no other site can use it.
const TOKEN = "zonecut.token";

/** Tells of a "refused" token. */
export const events = new EventTarget();

export class ApiError extends Error {
  /** @param {number} status 0 if no reply came. @param {string} message @param {any} [body] */
  constructor(status, message, body) {
    super(message);
    this.status = status;
    this.body = body;
  }
}

/** @param {unknown} error @param {...number} statuses @returns {error is ApiError} */
export function hasStatus(error, ...statuses) {
  return error instanceof ApiError && statuses.includes(error.status);
}

export const storedToken = () => sessionStorage.getItem(TOKEN);

/** @param {string | null} token */
export function storeToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

/** @param {Params} params Empty ones are left out. */
export function queryString(params) {
  const given = Object.entries(params).filter(([, value]) => value || value === 0);
  const pairs = given.map(([name, value]) => `${name}=${encodeURIComponent(String(value))}`);
  return pairs.length ? `?${pairs.join("&")}` : "";
}

/** A name as part of a path, where "." would be dropped and "=" starts an escape.
 * @param {string} name */
export function segment(name) {
  return name === "." ? "=2E" : encodeURIComponent(name.replaceAll("=", "\\061"));
}

/** @param {string} path @param {Params} [params] */
export const ownUrl = (path, params = {}) => `${OWN}/${path}${queryString(params)}`;

/** @param {ZoneId} id @param {string} [rest] @param {Params} [params] */
export function zoneUrl({ zone, view }, rest = "", params = {}) {
  return ownUrl(`zones/${segment(zone)}${rest}`, { view, ...params });
}

/** Among PowerDNS's routes, each view is a server. @param {string | null} view */
export function powerZonesUrl(view) {
  return `api/v1/servers/${encodeURIComponent(view || "localhost")}/zones`;
}

/** @param {ZoneId} id @param {string} [rest] */
export const powerUrl = ({ zone, view }, rest = "") =>
  `${powerZonesUrl(view)}/${segment(zone)}${rest}`;

/**
 * @param {string} method @param {string} url
 * @param {{body?: object, signal?: AbortSignal, token?: string, accept?: string}} [options]
 */
export async function exchange(method, url, { body, signal, token, accept } = {}) {
  const key = token ?? storedToken() ?? "";
  const headers = new Headers({ "X-API-Key": key, Accept: accept ?? "application/json" });
  if (body) headers.set("Content-Type", "application/json");
  const init = { method, headers, signal, body: body && JSON.stringify(body) };
  const reply = await fetch(url, { ...init, cache: "no-store", redirect: "error" }).catch(() => {
    signal?.throwIfAborted();
    throw new ApiError(0, "The server does not answer. See that it is running, and try again.");
  });
  if (reply.ok) return reply;
  const details = await reply.json().catch(() => null);
  signal?.throwIfAborted();
  if (reply.status === 401 && key === storedToken()) events.dispatchEvent(new Event("refused"));
  const message = details?.error ?? `The server answered with status ${reply.status}.`;
  throw new ApiError(reply.status, message, details);
}

/** Never returns once the signal is aborted, so an old reply cannot replace a newer one.
 * @param {string} url @param {AbortSignal} [signal] @returns {Promise<any>} */
export async function get(url, signal) {
  const value = await (await exchange("GET", url, { signal })).json();
  signal?.throwIfAborted();
  return value;
}

/** @param {string} method @param {string} url @param {object} [body] @returns {Promise<any>} */
export async function send(method, url, body) {
  const text = await (await exchange(method, url, { body })).text();
  return text ? JSON.parse(text) : null;
}
