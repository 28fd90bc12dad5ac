// Builds elements. Strings only ever become text nodes, so nothing that a stranger wrote is markup.

// Characters that cannot be seen, or that reorder their neighbours, could disguise a name.
const UNSEEN = /(?![\n\t])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** @param {string} text */
export function visible(text) {
  return text.replace(UNSEEN, (found) => {
    const code = (found.codePointAt(0) ?? 0).toString(16).toUpperCase();
    return `[U+${code.padStart(4, "0")}]`;
  });
}

/** @param {Child} child @returns {(Node | string)[]} */
function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (child === null || child === undefined || child === false || child === "") return [];
  return [child instanceof Node ? child : visible(String(child))];
}

/** Replaces what an element holds. @param {Element} element @param {...Child} children */
export function fill(element, ...children) {
  element.replaceChildren(...nodes(children));
}

/** Leaves equal text alone, which screen readers would say again.
 * @param {Element} element @param {string} text */
export function setText(element, text) {
  if (element.textContent !== visible(text)) fill(element, text);
}

/** @param {HTMLElement | SVGElement} element @param {Attributes} attributes */
function apply(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined || value === false) continue;
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    // The content security policy forbids the style attribute, but not the object behind it.
    else if (name.startsWith("--")) element.style.setProperty(name, String(value));
    else element.setAttribute(name, value === true ? "" : String(value));
  }
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | string} [attributes] A string is the class.
 * @param {...Child} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  apply(element, typeof attributes === "string" ? { class: attributes } : attributes);
  fill(element, children);
  return element;
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {...Child} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  apply(element, attributes);
  fill(element, children);
  return element;
}

/** Like `fill`, and if the focus was inside, it goes to the successor with the same `data-focus`.
 * @param {HTMLElement} element @param {...Child} children */
export function refill(element, ...children) {
  const focused = document.activeElement;
  const key = element.contains(focused) ? (focused?.getAttribute("data-focus") ?? "") : null;
  fill(element, children);
  if (key !== null && !element.contains(focused)) focusKey(element, key);
}

/** @param {HTMLElement} within Takes the focus if nothing has the key. @param {string} key */
export function focusKey(within, key) {
  const found = within.querySelector(`[data-focus="${CSS.escape(key)}"]`);
  if (found instanceof HTMLElement) return found.focus();
  within.tabIndex = -1;
  within.focus({ preventScroll: true });
}
