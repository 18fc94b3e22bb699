// An eye that circles a target, in a world whose z is up.
import { between, clamp, dot, moved, quantile, sum } from "./vectors.js";

const FOCAL = 2.2; // half-heights of the view: 49° from top to bottom
const FIRST_PITCH = -0.42; // rad; from above, so that the cameras' path has a shape
const FIRST_TURN = 0.3; // rad; aside from where the cameras look, so that they do not hide their subject
const WALKING_TURN = 0.8; // rad more where they move the way that they look, and would hide each other
const STRAY = 4; // times the median camera's distance from the subject
const FACED = Math.cos(0.45); // of the angle between a camera's axis and its ray to the subject
const ASKED_CAMERAS = 40;
const FILL = 0.86; // of the view, at first

export class Orbit {
  target = [0, 0, 0];
  distance = 3;
  yaw = 0;
  pitch = 0;
  size = [1, 1]; // of the view, in px

  get axes() {
    const [c, s, level, rise] = [Math.cos(this.yaw), Math.sin(this.yaw), Math.cos(this.pitch), Math.sin(this.pitch)];
    return { right: [s, -c, 0], up: [-c * rise, -s * rise, level], ahead: [c * level, s * level, rise] };
  }

  get focal() {
    return (FOCAL * this.size[1]) / 2;
  }

  get eye() {
    return moved(this.target, this.axes.ahead, -this.distance);
  }

  /** A function from a point to its x and y in px, and its depth. */
  get projection() {
    const { axes, eye, focal, size } = this;
    return (point) => {
      const ray = between(eye, point);
      const depth = dot(ray, axes.ahead);
      const scale = focal / depth;
      return [size[0] / 2 + scale * dot(ray, axes.right), size[1] / 2 - scale * dot(ray, axes.up), depth];
    };
  }

  turn(dx, dy) {
    this.yaw -= (3 * dx) / this.size[1];
    this.pitch = clamp(this.pitch - (3 * dy) / this.size[1], -Math.PI / 2, Math.PI / 2);
  }

  pan(dx, dy) {
    const [{ right, up }, step] = [this.axes, this.distance / this.focal];
    this.target = moved(moved(this.target, right, -dx * step), up, dy * step);
  }

  /** Come closer by this factor, towards what lies at x, y in the view. */
  zoom(factor, x = this.size[0] / 2, y = this.size[1] / 2) {
    const [dx, dy] = [x - this.size[0] / 2, y - this.size[1] / 2];
    this.pan(-dx, -dy);
    this.distance = clamp(this.distance / factor, 1e-3, 1e4);
    this.pan(dx, dy);
  }

  /** Look from where a camera stood, at the depth of the points in front of it. */
  standAt({ centre, ahead }, points) {
    const depths = points.map((point) => dot(between(centre, point), ahead)).filter((depth) => depth > 0);
    this.yaw = Math.atan2(ahead[1], ahead[0]);
    this.pitch = Math.asin(clamp(ahead[2], -1, 1));
    this.distance = quantile(depths, 0.25) ?? 1;
    this.target = moved(centre, ahead, this.distance);
  }

  /** Look roughly the way that the cameras do, and take in nearly all of their subject and the cameras near it. */
  frame(cameras, points) {
    const heading = sum(cameras.map((camera) => camera.ahead));
    const forwardness = cameras.slice(1).map((camera, k) => {
      const step = between(cameras[k].centre, camera.centre);
      return dot(step, camera.ahead) ** 2 / (dot(step, step) || 1);
    });
    this.yaw = Math.atan2(heading[1], heading[0]) + FIRST_TURN + WALKING_TURN * quantile(forwardness, 0.5);
    this.pitch = FIRST_PITCH;
    const centres = cameras.map((camera) => camera.centre);
    const reach = STRAY * Math.max(1, quantile(centres.map((centre) => Math.hypot(...centre)), 0.5));
    const kept = [...bulk(subject(cameras, points), 0.05), ...bulk(centres.filter((centre) => Math.hypot(...centre) <= reach), 0.01)];
    this.target = moved([0, 0, 0], sum(kept), 1 / kept.length);
    this.distance = 2 * Math.max(...kept.map((point) => Math.hypot(...between(this.target, point))));
    for (let round = 0; round < 30; round++) this.#fitBetter(kept); // in small steps: perspective is not linear
  }

  #fitBetter(points) {
    const seen = points.map(this.projection);
    const [across, down] = this.size.map((side, axis) => {
      const values = seen.map((each) => each[axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      return { offset: (side - low - high) / 2, share: (high - low) / side };
    });
    const nearest = Math.min(...seen.map((each) => each[2]));
    const damping = nearest / this.distance;
    this.pan(across.offset * damping, down.offset * damping);
    this.distance += (nearest / 2) * (Math.max(across.share, down.share) / FILL - 1);
  }
}

/** The points that cameras from several sides all face, without the room around them; else all the points. */
function subject(cameras, points) {
  const some = cameras.filter((_, k) => k % Math.ceil(cameras.length / ASKED_CAMERAS) === 0);
  const faces = ({ centre, ahead }, point) => {
    const ray = between(centre, point);
    return dot(ray, ahead) > FACED * Math.hypot(...ray);
  };
  const faced = points.filter((point) => some.filter((camera) => faces(camera, point)).length > 0.8 * some.length);
  const fromSides = Math.hypot(...sum(some.map((camera) => camera.ahead))) < FACED * some.length;
  return fromSides && faced.length > 0.1 * points.length ? faced : points;
}

/** Without the given share at either end of each axis. */
function bulk(points, share) {
  const limits = [0, 1, 2].map((axis) => {
    const values = points.map((point) => point[axis]);
    return [quantile(values, share), quantile(values, 1 - share)];
  });
  return points.filter((point) => limits.every(([low, high], axis) => low <= point[axis] && point[axis] <= high));
}
