// The calibration, the repairs and the certificate.
import { exhibits, run } from "./data.js";
import { count, element, paged, reveal } from "./dom.js";

const FOCAL_SOURCES = { given: "given", exif: "EXIF", photos: "the photos", guess: "a guess", projection: "360°" };
const PINHOLE_PARAMETERS = ["f", "fx", "fy", "cx", "cy", "w", "h"];
const FIRST_ROWS = 8;

export function table(rows) {
  const line = (tag, row) => element("tr", {}, ...row.map(([title, cell]) => element(tag, { title }, cell)));
  const head = element("thead", {}, line("th", Object.keys(rows[0]).map((title) => [title, title])));
  const body = element("tbody");
  const more = paged(body, rows, (row) => line("td", Object.entries(row)), FIRST_ROWS);
  return [element("div", { className: "table" }, element("table", {}, head, body)), more];
}

export function showCalibration() {
  const uses = new Map();
  for (const { model, camera } of Object.values(run.photos)) {
    uses.set(`${model} ${camera}`, (uses.get(`${model} ${camera}`) ?? 0) + 1);
  }
  const rows = run.models.flatMap(({ cameras }, model) =>
    cameras.map((camera) => {
      const named = exhibits.lenses[camera.model].map((name, k) => [name, camera.params[k]]);
      const { cx = camera.width / 2, cy = camera.height / 2 } = Object.fromEntries(named);
      const distortion = named.filter(([name, value]) => value && !PINHOLE_PARAMETERS.includes(name));
      return {
        ...(run.models.length > 1 && { Model: model }),
        Camera: camera.id,
        Photos: count(uses.get(`${model} ${camera.id}`)),
        Size: `${camera.width} × ${camera.height}`,
        "Focal length": `${camera.focal_px.toFixed(1)} px`,
        From: FOCAL_SOURCES[camera.focal_from],
        "Principal point": `${cx.toFixed(1)}, ${cy.toFixed(1)}`,
        Lens: camera.model,
        Distortion: distortion.map(([name, value]) => `${name} = ${value.toPrecision(3)}`).join(", ") || "none",
      };
    }),
  );
  reveal("#calibration").append(...table(rows));
}

export function showRepairs(tries) {
  const rows = tries.map(({ what, why, score, to_beat, kept }) => ({
    Repair: what.replaceAll("_", " "),
    Because: element("span", { className: "sentence" }, why),
    Score: score?.toFixed(3) ?? "no model",
    "To beat": to_beat.toFixed(3),
    Kept: kept ? "yes" : "no",
  }));
  reveal("#repairs").append(...table(rows));
}

export function showCertificates({ method, placed_by, certificates }) {
  const rows = certificates.map((each, part) => ({
    Status: element("span", { className: each.status }, each.status),
    Solver: placed_by?.[part] ?? method,
    Objective: each.objective.toPrecision(4),
    "Lower bound": each.lower_bound.toPrecision(4),
    "Duality gap": `${(100 * Math.max(0, each.duality_gap)).toFixed(2)}%`,
    "Spectral gap": each.spectral_gap.toFixed(4),
  }));
  const section = reveal("#certificate");
  if (rows.length) section.append(...table(rows));
  else section.querySelector("p").textContent = `The cameras were placed by “${method}”, which gives no certificate.`;
}
