// Line drawings on a grid of 24 by 24.

import { svg } from "./dom.js";

const RING = "M12 3a9 9 0 1 0 0 18a9 9 0 0 0 0-18";
const PATHS = {
  add: "M12 5v14M5 12h14",
  block: `${RING}M5.7 5.7l12.6 12.6`,
  check: "M5 12.5l4.5 4.5L19 7.5",
  close: "M6 6l12 12M18 6L6 18",
  copy: "M9 9h11v11H9zM5 15H4V4h11v1",
  delete: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  edit: "M4 20l1-4.5L16.5 4L20 7.5L8.5 19zM14 6.5l3.5 3.5",
  explain: `${RING}M9.5 9.5a2.5 2.5 0 1 1 3.7 2.2c-.8.5-1.2 1-1.2 1.8M12 17v.1`,
  export: "M12 4v11M7.5 11l4.5 4.5l4.5-4.5M5 20h14",
  filters: "M4 5h16l-6 7.5V19l-4-2v-4.5z",
  good: `${RING}M8 12.5l3 3l5-6`,
  info: `${RING}M12 11v5.5M12 7.5v.1`,
  leave: "M10 4H5v16h5M10 12h10M16 8l4 4l-4 4",
  lock: "M5 11h14v9H5zM8 11V8a4 4 0 0 1 8 0v3",
  next: "M9 6l6 6l-6 6",
  notify: "M21 3L10.5 13.5M21 3l-6.5 18l-4-7.5L3 9.5z",
  overview: "M3 13h4l3-8l4 14l3-6h4",
  pause: "M8.5 5v14M15.5 5v14",
  play: "M7 5l12 7l-12 7z",
  previous: "M15 6l-6 6l6 6",
  queries: "M4 6h.1M4 12h.1M4 18h.1M9 6h11M9 12h11M9 18h7",
  refresh: "M20 12a8 8 0 1 1-2.5-5.8L20 8.5M20 4v4.5h-4.5",
  theme: `${RING}v18M12 8h5M12 12h6M12 16h5`,
  undo: "M8 5L4 9l4 4M4 9h10a5.5 5.5 0 0 1 0 11h-4",
  unlock: "M5 11h14v9H5zM8 11V7a4 4 0 0 1 7.7-1.5",
  warn: "M12 4l9.5 16h-19zM12 10v4.5M12 17.3v.1",
  zones: "M9 3h6v5H9zM3 16h6v5H3zM15 16h6v5h-6zM12 8v4M6 16v-4h12v4",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export function icon(name) {
  const attributes = { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: PATHS[name] }));
}
