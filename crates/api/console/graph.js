// A graph of values over time. Pointing at it, or the arrow keys, show one moment's values.

import { fill, h, setText, svg } from "./dom.js";
import { clock } from "./format.js";

/**
 * @typedef {{label: string, tone: string}} Series
 * @typedef {{time: number, values: number[] | null}} Point Null where nothing was measured.
 */

// The drawing is stretched to its box, so these are only the units of its paths.
const [WIDTH, HEIGHT] = [1000, 100];

/** The least round number that is not below a value, and has a round half. @param {number} value */
function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return unit * ([1, 2, 3, 4, 6, 8].find((it) => it * unit >= value) ?? 10);
}

/** The paths of one series, broken where points are missing.
 * @param {Point[]} points @param {number} layer @param {number} top */
function outline(points, layer, top) {
  /** @type {{x: string, y: string}[][]} */
  const runs = [];
  points.forEach(({ values }, at) => {
    if (!values) return;
    if (!points[at - 1]?.values) runs.push([]);
    const [x, y] = [(at * WIDTH) / (points.length - 1), HEIGHT * (1 - values[layer] / top)];
    runs.at(-1)?.push({ x: x.toFixed(1), y: y.toFixed(1) });
  });
  // The step of no length makes a lone point show as a dot.
  const lines = runs.map((run) => `M${run.map(({ x, y }) => `${x},${y}`).join("L")}h0`);
  const areas = lines.map((line, at) => `${line}V${HEIGHT}H${runs[at][0].x}Z`);
  return { line: lines.join(""), area: areas.join("") };
}

/** @param {string} title @param {Series[]} series @param {(value: number) => string} format */
export function graph(title, series, format) {
  /** @type {Point[]} */
  let points = [];
  /** The point that is being looked at. @type {number | null} */
  let chosen = null;

  const areas = series.map(({ tone }) => svg("path", { class: `area ${tone}` }));
  const lines = series.map(({ tone }) => svg("path", { class: `line ${tone}` }));
  const box = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" };
  const cursor = h("div", { class: "cursor", hidden: true });
  const plot = h("div", { class: "plot", tabindex: 0, role: "slider", "aria-label": title },
    svg("svg", { ...box, "aria-hidden": "true" }, areas, lines), cursor);
  const scale = h("div", { class: "scale", "aria-hidden": "true" });
  const times = h("div", { class: "times", "aria-hidden": "true" });
  const readings = series.map(() => h("b"));
  const stamp = h("li", "stamp");
  const entries = series.map(({ label, tone }, at) =>
    h("li", `series ${tone}`, label, readings[at]));
  const legend = h("ul", "legend", entries, stamp);

  function read() {
    const at = chosen ?? Math.max(points.findLastIndex((it) => it.values), 0);
    if (!points[at]) return;
    const { time, values } = points[at];
    const texts = series.map((_, layer) => (values ? format(values[layer]) : "–"));
    texts.forEach((text, layer) => setText(readings[layer], text));
    setText(stamp, chosen === null ? "" : clock(time));
    cursor.hidden = chosen === null;
    cursor.style.setProperty("--at", String(at / (points.length - 1)));
    plot.ariaValueMax = String(points.length - 1);
    plot.ariaValueNow = String(at);
    const said = series.map(({ label }, layer) => `${label} ${texts[layer]}`);
    plot.ariaValueText = `${clock(time)}: ${said.join(", ")}`;
  }

  /** @param {number | null} at */
  function choose(at) {
    chosen = at === null ? null : Math.min(Math.max(at, 0), points.length - 1);
    read();
  }

  plot.addEventListener("pointermove", ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    choose(Math.round(((clientX - left) / width) * (points.length - 1)));
  });
  plot.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!move) return;
    event.preventDefault();
    choose((chosen ?? points.length - 1) + move);
  });
  for (const name of ["pointerleave", "blur"]) plot.addEventListener(name, () => choose(null));

  /** @param {Point[]} latest At least two, evenly spaced. */
  function draw(latest) {
    points = latest;
    const top = ceiling(Math.max(...points.flatMap(({ values }) => values ?? [])));
    series.forEach((_, layer) => {
      // Further series that stay at zero would only cover each other.
      const isIdle = layer > 0 && !points.some(({ values }) => values?.[layer]);
      const { line, area } = outline(isIdle ? [] : points, layer, top);
      lines[layer].setAttribute("d", line);
      areas[layer].setAttribute("d", area);
      entries[layer].hidden = isIdle;
    });
    fill(scale, [format(top), format(top / 2), "0"].map((text) => h("span", {}, text)));
    const marks = [0, points.length >> 1, points.length - 1];
    fill(times, marks.map((at) => h("span", {}, clock(points[at].time))));
    choose(chosen);
  }

  return { element: h("div", "graph", scale, plot, times, legend), draw };
}
