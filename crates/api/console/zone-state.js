// How a zone is doing, in a few words.

import { icon } from "./icons.js";
import { badge } from "./parts.js";

/** @param {Zone} zone */
function state({ origin, role, serving, problem }) {
  if (origin === "deleted") return badge("Deleted");
  if (role === "stored") return badge("Only stored");
  if (!serving) return badge("Not served", "bad");
  return problem ? badge("Has a problem", "warn") : badge("Serving", "good");
}

/** @param {Zone} zone */
export const stateBadges = (zone) => [state(zone), zone.signed && badge([icon("lock"), "Signed"])];

/** @param {Zone} zone */
export function originText({ origin, role }) {
  if (origin === "deleted" || role === "stored") return "Kept in the store";
  const source = { configuration: "configured", api: "made by API", catalog: "from a catalog" };
  return `${role === "primary" ? "Primary" : "Secondary"}, ${source[origin]}`;
}
