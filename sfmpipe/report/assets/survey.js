// The survey of each model that has a place, and the lengths that gave one its scale.
import { orthophoto, run, unpacked } from "./data.js";
import { count, element, figureList, reveal } from "./dom.js";
import { metres } from "./plan.js";
import { table } from "./tables.js";

// For one photo, two and so on. The last stands for all beyond it.
const OVERLAP_RGB = [[215, 48, 39], [252, 141, 89], [254, 224, 139], [166, 217, 106], [102, 189, 99], [26, 152, 80]];

const rounded = (value) => count(Number(value.toPrecision(3)));
const mapFigure = (title, note, ...content) =>
  element("figure", { className: "chart" }, element("h3", {}, title, element("span", {}, note)), ...content);

function overlapChart({ overlap, size: [width, height], cell }) {
  const picture = new ImageData(width, height);
  for (const [k, photos] of unpacked(overlap, Uint8Array).entries()) {
    if (photos) picture.data.set([...OVERLAP_RGB[Math.min(photos, OVERLAP_RGB.length) - 1], 255], 4 * k);
  }
  const canvas = element("canvas", { width, height, role: "img", ariaLabel: "Photos that show each place" });
  canvas.getContext("2d").putImageData(picture, 0, 0);
  const key = OVERLAP_RGB.flatMap((rgb, k) => [element("i", { style: `color: rgb(${rgb})` }, "■"), k + 1]);
  const extent = `${rounded(width * cell)} × ${rounded(height * cell)} m`;
  return mapFigure("Overlap", extent, canvas, element("p", {}, "Photos:", ...key, " or more"));
}

export function showSurveys(surveys) {
  for (const model of run.models.keys()) {
    const [survey, accuracy, mapped] = [surveys[model], run.accuracies[model], orthophoto?.model === model];
    if (!(survey || mapped)) continue;
    const [section, maps] = [reveal("#survey"), element("div", { className: "plans" })];
    if (run.models.length > 1) section.append(element("h3", {}, `Model ${model}`));
    if (survey) {
      const figures = {
        "Coordinate system": survey.system?.replace(/^\w+\["([^"]*)".*/, "$1") ?? "The site's own",
        "Ground sample distance": `${rounded(100 * survey.sampleDistance)} cm`,
        Area: survey.area < 1e4 ? `${rounded(survey.area)} m²` : `${rounded(survey.area / 1e4)} ha`,
      };
      section.append(element("dl", { className: "figures" }, ...figureList(figures)));
      maps.append(overlapChart(survey));
    }
    const picture = mapped
      ? element("img", { src: `data:image/webp;base64,${orthophoto.webp}`, alt: "The orthophoto" })
      : element("p", {}, "It appears here after sfmpipe export --format geotiff.");
    maps.append(mapFigure("Orthophoto", "", picture));
    section.append(maps);
    const rows = [["Control points", accuracy.control_rms_by_axis_m], ["Check points", accuracy.check_rms_by_axis_m]]
      .filter(([, rms]) => rms)
      .map(([name, [east, north, up]]) => ({ RMS: name, East: metres(east), North: metres(north), Up: metres(up) }));
    if (rows.length) section.append(...table(rows));
  }
}

export function showLengths() {
  const rows = run.accuracies.flatMap(({ scale_bars }) => scale_bars ?? []).sort((a, b) => a.used - b.used);
  if (!rows.length) return;
  const cells = ({ name, length_m, residual_m, used }) => ({
    Name: name,
    Given: `${length_m} m`,
    "The model's is longer by": `${(1000 * residual_m).toFixed(2)} mm`,
    Used: used ? "yes" : "no",
  });
  reveal("#lengths").append(...table(rows.map(cells)));
}
