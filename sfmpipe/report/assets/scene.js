// One model, unpacked for drawing. Nine of its points in ten lie within 1 of the origin.
import { unpacked } from "./data.js";
import { between, clamp, moved, quantile, sum, triples } from "./vectors.js";

const SAMPLE = 3000; // points that stand for the rest where the view is chosen
const CUBE = 0.6; // a panorama's corners over a pyramid's, since it reaches out on both sides

export function unpackScene(packed) {
  const steps = unpacked(packed.points, Int16Array);
  const positions = new Float32Array(steps).map((step) => Math.sinh(step * packed.step));
  const centres = triples(unpacked(packed.centres, Float32Array));
  const rays = triples(unpacked(packed.corners, Float32Array));
  const uncertainty = unpacked(packed.uncertainty, Float32Array);
  const panoramic = unpacked(packed.panoramic, Uint8Array);
  const named = new Set(packed.named);
  const size = cameraSize(centres);
  const cameras = packed.photos.map((photo, k) => {
    const [centre, own] = [centres[k], rays.slice(4 * k, 4 * k + 4)];
    const axis = sum(own);
    const ahead = moved([0, 0, 0], axis, 1 / Math.hypot(...axis));
    const corners = own.map((ray) => moved(centre, ray, panoramic[k] ? CUBE * size : size));
    const back = panoramic[k] ? corners.map((corner) => moved(corner, axis, (-CUBE * size) / 2)) : undefined;
    const middle = back ? centre : moved(centre, axis, size / 6);
    return { photo, centre, ahead, corners, back, uncertainty: uncertainty[k], named: named.has(photo), middle };
  });
  const sample = triples(positions.subarray(0, 3 * SAMPLE));
  const path = Float32Array.from((packed.path ?? []).flatMap((k) => [...centres[k], ...centres[k + 1]]));
  return { positions, colours: unpacked(packed.colours, Uint8Array), cameras, sample, path };
}

/** The textured mesh, as the corners of triangles. `onLoad` is called once its picture can be drawn. */
export function unpackMesh(packed, onLoad) {
  const corners = unpacked(packed.corners, Uint32Array);
  const byCorner = (values, width) =>
    new values.constructor(width * corners.length).map((_, k) => values[width * corners[Math.floor(k / width)] + (k % width)]);
  const picture = Object.assign(new Image(), { onload: onLoad, src: `data:image/jpeg;base64,${packed.jpeg}` });
  const [positions, uv] = [unpacked(packed.positions, Float32Array), unpacked(packed.uv, Uint16Array)];
  return { model: packed.model, positions: byCorner(positions, 3), uv: byCorner(uv, 2), picture };
}

/** The cameras' pyramids, and the cubes of panoramas, as the ends of lines. */
export function outlines(cameras) {
  const ring = (corners) => corners.flatMap((corner, k) => [corner, corners[(k + 1) % 4]]);
  const edges = ({ centre, corners, back }) => [
    ...corners.flatMap((corner, k) => [back?.[k] ?? centre, corner]),
    ...ring(corners),
    ...ring(back ?? []),
  ];
  return Float32Array.from(cameras.flatMap(edges).flatMap((end) => [...end]));
}

/** The cameras' frames, as the corners of triangles. */
export function panes(cameras) {
  return Float32Array.from(cameras.flatMap(({ corners: [a, b, c, d] }) => [a, b, c, a, c, d].flat()));
}

/** About the step from one photo to the next, so that the pyramids neither merge nor vanish. */
function cameraSize(centres) {
  const steps = centres.slice(1).map((centre, k) => Math.hypot(...between(centres[k], centre)));
  const reach = Math.max(1, quantile(centres.map((centre) => Math.hypot(...centre)), 0.5));
  return clamp(0.55 * quantile(steps, 0.5), 0.012 * reach, 0.08 * reach);
}
