// The server at a glance: its problems, and graphs of the last minutes.

import { get, ownUrl } from "./api.js";
import { select } from "./controls.js";
import { fill, h, setText } from "./dom.js";
import { span } from "./format.js";
import { graph } from "./graph.js";
import { MEASURES } from "./measures.js";
import { troubleSpot } from "./messages.js";
import { card, pageHead } from "./parts.js";
import { problemsPanel } from "./problems.js";
import { remember } from "./routes.js";
import { poll } from "./timing.js";

const KEPT_SECONDS = 600;
const MOST_POINTS = 120;
/** @type {[string, string][]} */
const SPANS = [["120", "2 minutes"], ["300", "5 minutes"], ["600", "10 minutes"]];

/** Groups start at round times, so a graph keeps its shape as it moves.
 * @param {Sample[]} samples @param {number} end @param {number} seconds */
function grouped(samples, end, seconds) {
  const width = Math.ceil(seconds / MOST_POINTS);
  const length = seconds / width;
  const first = Math.floor(end / width) - length + 1;
  /** @type {{time: number, samples: Sample[]}[]} */
  const groups = Array.from({ length }, (_, at) => ({ time: (first + at) * width, samples: [] }));
  for (const it of samples) groups[Math.floor(it.time / width) - first]?.samples.push(it);
  return groups;
}

/** @param {import("./measures.js").Measure} measure */
function panel({ title, series, format, values, headline }) {
  const figure = h("p", "headline");
  const { element, draw } = graph(title, series, format);
  return {
    element: card(title, figure, element),
    /** @param {ReturnType<typeof grouped>} groups */
    update(groups) {
      const [value, meaning] = headline(groups.flatMap((it) => it.samples));
      fill(figure, h("strong", {}, value), " ", meaning);
      draw(groups.map(({ time, samples }) =>
        ({ time, values: samples.length ? values(samples) : null })));
    },
  };
}

/** @param {Visit} visit */
export function overviewPage({ root, params, session, signal }) {
  /** @type {Sample[]} */
  let samples = [];
  let server = { now: Date.now() / 1000, started: 0 };
  const panels = MEASURES.filter((it) => session.resolver || !it.needsResolver).map(panel);
  const about = h("span", {}, `Version ${session.version}`);
  const trouble = troubleSpot();
  const period = select(SPANS, params.get("seconds"));
  period.ariaLabel = "Period";

  function draw() {
    const groups = grouped(samples, samples.at(-1)?.time ?? server.now, Number(period.value));
    for (const it of panels) it.update(groups);
  }

  async function fetchSamples() {
    const after = samples.at(-1)?.time;
    const reply = await get(ownUrl("stats", { after }), signal);
    // After a restart or a step back of the clock, the samples here are of another time line.
    if (reply.started !== server.started || reply.now < server.now) samples = [];
    server = reply;
    samples = [...samples, ...reply.samples].slice(-KEPT_SECONDS);
    setText(about, `Version ${session.version}, up for ${span(reply.now - reply.started)}`);
    draw();
  }

  period.addEventListener("change", () => {
    remember({ seconds: period.value });
    draw();
  });
  fill(root,
    pageHead("Overview", about, period),
    trouble.element,
    problemsPanel(signal),
    h("div", "graphs", panels.map((it) => it.element)));
  draw();
  poll(signal, 1, fetchSamples, trouble.report);
}
