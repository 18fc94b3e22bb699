// Fills in the page. A failed run lacks some exhibits, and their sections stay hidden.
import { duration, showHistograms, showTimes } from "./charts.js";
import { exhibits, outcomeOf, photoCard, run } from "./data.js";
import { count, element, figureList, find, legible, paged, reveal } from "./dom.js";
import { showPlans } from "./plan.js";
import { showGraph } from "./ring.js";
import { showLengths, showSurveys } from "./survey.js";
import { showCalibration, showCertificates, showRepairs } from "./tables.js";
import { showViewer } from "./viewer.js";

const GRADES = { sound: "Sound", warned: "Sound, with warnings", doubtful: "Doubtful", failed: "Failed" };
const FIRST_CARDS = 12;

function showVerdict({ grade, text, detail, remarks }) {
  document.title = legible(`${run.title} · sfmpipe report`);
  document.body.dataset.grade = grade;
  const texts = {
    "#title": run.title,
    "#grade": GRADES[grade],
    "#headline": text,
    "#detail": detail,
    footer: `Written by sfmpipe ${run.version}. The run's details are in summary.json.`,
  };
  for (const [selector, text] of Object.entries(texts)) find(selector).textContent = legible(text);
  find("#warnings").append(...remarks.map((remark) => element("li", {}, remark)));
}

function showFigures() {
  const total = (key) => run.models.reduce((sum, model) => sum + model[key], 0);
  const error = run.models.reduce((sum, model) => sum + model.reprojection_px * model.points, 0) / total("points");
  const inMetres = run.models.filter((model) => /metre|foot/.test(model.frame)).length;
  const scaleError = run.accuracies[0]?.scale_error;
  const figures = {
    "Photos placed": `${count(total("photos"))} of ${count(exhibits.names.length)}`,
    ...(run.models.length && {
      Points: count(total("points")),
      Observations: count(total("observations")),
      "Reprojection error": `${error.toFixed(2)} px`,
      Scale: inMetres === run.models.length ? run.models[0].frame.replace(/^./, (first) => first.toUpperCase()) : inMetres ? "Mixed" : "Arbitrary",
      ...(scaleError && { "Standard error of the scale": `${Number((100 * scaleError).toPrecision(2))}%` }),
    }),
    Time: duration(run.seconds),
  };
  find("#figures").append(...figureList(figures));
}

function showLeftOut() {
  const photos = [...exhibits.names.keys()].filter((photo) => outcomeOf(photo).left_out);
  const sentence = (reason) => reason[0].toUpperCase() + reason.slice(1);
  const card = (photo) => photoCard(photo, sentence(outcomeOf(photo).left_out));
  if (photos.length) reveal("#left-out").append(paged(find("#left-out .cards"), photos, card, FIRST_CARDS));
}

function showNamed() {
  const photos = exhibits.scenes.flatMap((scene) => scene.named ?? []);
  const card = (photo) => photoCard(photo, `In model ${outcomeOf(photo).model}`);
  if (photos.length) reveal("#named").append(paged(find("#named .cards"), photos, card, FIRST_CARDS));
}

showVerdict(run.headline);
showFigures();
showNamed();
showLeftOut();
showHistograms(exhibits.histograms);
showTimes();
if (run.repairs.length) showRepairs(run.repairs);
if (exhibits.graph) showGraph(exhibits.graph);
if (run.locations?.certificates) showCertificates(run.locations);
if (run.models.length) {
  showSurveys(exhibits.surveys ?? []);
  showLengths();
  showPlans(exhibits.plans ?? []);
  showCalibration();
  showViewer();
}
