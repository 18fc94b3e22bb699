// Building the page. Text enters it only as text nodes, never as markup.

export const find = (selector) => document.querySelector(selector);
export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Undecodable bytes, control characters and marks that would reverse the text after them become "�". */
export const legible = (text) => text.replace(/[\p{Cc}\p{Cs}\u202a-\u202e\u2066-\u2069]/gu, "\ufffd");

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.map((child) => (child instanceof Node ? child : legible(String(child)))));
  return node;
}

/** Names and their values, as the entries of a list. */
export const figureList = (figures) =>
  Object.entries(figures).map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));

export function reveal(selector) {
  return Object.assign(find(selector), { hidden: false });
}

/** Fill `parent` with the first few items, and return a button that adds more while there are any. */
export function paged(parent, items, render, first) {
  const button = element("button", { onclick: () => extend(10 * first) });
  function extend(more) {
    const shown = parent.children.length;
    parent.append(...items.slice(shown, shown + more).map(render));
    const rest = items.length - parent.children.length;
    Object.assign(button, { hidden: !rest, textContent: `Show more (${count(rest)} left)` });
  }
  extend(first);
  return button;
}

/** Give a canvas one pixel for each of the screen's, and return its size on the page. */
export function fitCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  return [width, height];
}
