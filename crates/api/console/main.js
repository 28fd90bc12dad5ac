// Starts the console, and shows the page that the address names.

import { events, exchange, hasStatus, ownUrl, storeToken, storedToken } from "./api.js";
import { closeDialogs, confirmFirst } from "./dialog.js";
import { fill, h } from "./dom.js";
import { discardAllDrafts, hasDrafts } from "./draft.js";
import { explainPage } from "./explain.js";
import { filtersPage } from "./filters.js";
import { reason } from "./format.js";
import { clearLastingToast, failure } from "./messages.js";
import { overviewPage } from "./overview.js";
import { empty, pageHead } from "./parts.js";
import { queriesPage } from "./queries.js";
import { currentRoute } from "./routes.js";
import { buildShell } from "./shell.js";
import { signInPage } from "./sign-in.js";
import { applyTheme } from "./theme.js";
import { isAbort } from "./timing.js";
import { zonePage } from "./zone.js";
import { zonesPage } from "./zones.js";

const REFUSED = "The server no longer accepts the token. Sign in to go on where you were.";

/** @param {Visit} visit */
const zonesOrZone = (visit) => (visit.path.length > 1 ? zonePage(visit) : zonesPage(visit));

/** @type {import("./shell.js").Section[]} */
const SECTIONS = [
  { name: "overview", title: "Overview", page: overviewPage },
  { name: "zones", title: "Zones", page: zonesOrZone },
  { name: "queries", title: "Queries", page: queriesPage },
  { name: "filters", title: "Filters", page: filtersPage },
  { name: "explain", title: "Explain", page: explainPage },
];

const app = /** @type {HTMLElement} */ (document.getElementById("app"));
/** @type {{session: Session, shell: ReturnType<typeof buildShell>} | null} */
let signedIn = null;
let visit = new AbortController();

/** @param {Session} session */
function sectionsFor({ role, resolver }) {
  if (role === null) return SECTIONS.filter(({ name }) => name === "zones");
  return SECTIONS.filter(({ name }) => resolver || name !== "filters");
}

function leavePage() {
  visit.abort();
  visit = new AbortController();
  closeDialogs();
  clearLastingToast();
}

async function showPage() {
  if (!signedIn) return;
  leavePage();
  const { session, shell } = signedIn;
  const { path, params } = currentRoute();
  const sections = sectionsFor(session);
  const section = path.length ? sections.find(({ name }) => name === path[0]) : sections[0];
  const root = shell.open(section);
  try {
    if (section) await section.page({ root, path, params, session, signal: visit.signal });
    else fill(root, pageHead("Not found"), empty("There is no such page for this token."));
  } catch (error) {
    if (!isAbort(error)) fill(root, pageHead("This page cannot be shown"), failure(error));
  }
}

/** @param {string} token */
async function signIn(token) {
  /** @type {Session} */
  const session = await (await exchange("GET", ownUrl("session"), { token })).json();
  storeToken(token);
  const shell = buildShell(session, sectionsFor(session), signOut);
  signedIn = { session, shell };
  fill(app, shell.element);
  showPage();
}

/** @param {string} [why] */
function showSignIn(why) {
  signedIn = null;
  leavePage();
  signInPage(app, signIn, why);
}

function signOut() {
  const leave = () => {
    discardAllDrafts();
    storeToken(null);
    // The next token may not have this page.
    history.replaceState(null, "", "#/");
    showSignIn();
  };
  if (!hasDrafts()) return leave();
  const body = h("p", {}, "You have staged changes that are not saved. They will be lost.");
  confirmFirst({ title: "Sign out?", body, verb: "Discard and sign out" }, leave);
}

events.addEventListener("refused", () => {
  storeToken(null);
  showSignIn(REFUSED);
});
addEventListener("hashchange", showPage);
addEventListener("beforeunload", (event) => hasDrafts() && event.preventDefault());
applyTheme();

const token = storedToken();
if (token === null) showSignIn();
else signIn(token).catch((error) => hasStatus(error, 401) || showSignIn(reason(error)));
