// The distance between two clicked points, and the lines that give it to `--distances`.
import { exhibits, outcomeOf, run, unpacked } from "./data.js";
import { find, legible } from "./dom.js";
import { between, moved } from "./vectors.js";

const PICK_REACH = 14; // px
const RULER_RGB = [255, 224, 102];
const CROSS = 8; // px
const UNITS = { metres: "m", foot: "ft", "US survey foot": "US ft" };

export class Ruler {
  #ends = []; // indices of points

  /** `scene` is the unpacked one of this model. */
  constructor(model, scene) {
    Object.assign(this, { model, scene, clicks: unpacked(exhibits.scenes[model].clicks ?? "", Uint16Array) });
    find("#true-length").oninput = () => this.#show();
    this.#show();
  }

  /** Take the point at x, y for the next end. Of two that are about as close, that which lies in front. */
  pick(orbit, x, y) {
    const project = orbit.projection;
    let [best, least] = [undefined, Infinity];
    for (let point = 0; point < this.clicks.length / 6; point++) {
      const [across, down, depth] = project(this.#position(point));
      const miss = Math.hypot(across - x, down - y);
      if (depth > 0 && miss < PICK_REACH && (miss + 2) * depth < least) [best, least] = [point, (miss + 2) * depth];
    }
    if (best === undefined || (this.#ends.length === 1 && this.#ends[0] === best)) return;
    this.#ends = [...(this.#ends.length === 1 ? this.#ends : []), best];
    find("#true-length").value = "";
    this.#show();
  }

  /** To draw: a cross at each end, and the line between them. */
  layer(orbit) {
    const [ends, { right, up }] = [this.#ends.map((point) => this.#position(point)), orbit.axes];
    const cross = (end) => {
      const arm = (CROSS * orbit.projection(end)[2]) / orbit.focal;
      return [right, up].flatMap((axis) => [moved(end, axis, arm), moved(end, axis, -arm)]);
    };
    const lines = [...ends.flatMap(cross), ...(ends.length === 2 ? ends : [])];
    return { lines: Float32Array.from(lines.flat()), faces: new Float32Array(), rgb: RULER_RGB };
  }

  #position(point) {
    return [...this.scene.positions.subarray(3 * point, 3 * point + 3)];
  }

  #show() {
    find("#ruler div").hidden = this.#ends.length < 2;
    if (this.#ends.length < 2) {
      find("#length").textContent = this.#ends.length ? "Click a second point" : "Click a point";
      return;
    }
    const [first, second] = this.#ends.map((point) => this.#position(point));
    const length = exhibits.scenes[this.model].radius * Math.hypot(...between(first, second));
    find("#length").textContent = `${length.toPrecision(4)} ${UNITS[run.models[this.model].frame] ?? "units of the model"}`;
    const names = this.#ends.map((point) => `P${this.model}-${point}`);
    const lines = this.#ends.flatMap((point, k) => [0, 3].map((at) => this.#click(names[k], 6 * point + at)));
    find("#distance-lines").value = [...lines, `${names.join(" ")} ${find("#true-length").value || "METRES"}`, ""].join("\n");
  }

  #click(name, at) {
    const [photo, x, y] = this.clicks.subarray(at, at + 3);
    const { width, height } = run.models[this.model].cameras.find(({ id }) => id === outcomeOf(photo).camera);
    const pixels = [x * width, y * height].map((each) => (each / 0xffff - 0.5).toFixed(2));
    return legible([name, ...pixels, exhibits.names[photo]].join(" "));
  }
}
