// What Python put into the page: the run's summary, and the exhibits, which know a photo by its index.
import { element, find } from "./dom.js";

export const run = JSON.parse(find("#run").textContent);
export const exhibits = JSON.parse(find("#exhibits").textContent);
export const packedMesh = JSON.parse(find("#mesh").textContent); // null without a dense model
export const orthophoto = JSON.parse(find("#orthophoto").textContent); // null until the maps are exported

/** The summary's entry: `model`, `camera` and `points`, or `left_out`. */
export const outcomeOf = (photo) => run.photos[exhibits.names[photo]] ?? {};

export function unpacked(base64, TypedArray) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new TypedArray(bytes.buffer);
}

export function photoCard(photo, note) {
  const jpeg = exhibits.thumbnails[photo];
  const picture = jpeg
    ? element("img", { src: `data:image/jpeg;base64,${jpeg}`, alt: "" })
    : element("div", { className: "blank" }, "No preview");
  const name = element("bdi", {}, exhibits.names[photo]);
  return element("figure", { className: "card" }, picture, element("figcaption", {}, name, element("p", {}, note)));
}
