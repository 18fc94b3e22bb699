// The 3D view and its controls.
import { exhibits, outcomeOf, packedMesh, photoCard, run } from "./data.js";
import { count, counted, element, find, fitCanvas, reveal } from "./dom.js";
import { followGestures } from "./gestures.js";
import { Orbit } from "./orbit.js";
import { MOST_PLAIN_POINTS, plainPainter } from "./plain.js";
import { Ruler } from "./ruler.js";
import { outlines, panes, unpackMesh, unpackScene } from "./scene.js";
import { clamp } from "./vectors.js";
import { webglPainter } from "./webgl.js";

// The first that fits a camera. Its uncertainty is its standard error over the most that a sound model may have.
const STATES = [
  { word: "named by a problem", fits: (camera) => camera.named || !(camera.uncertainty <= 1), rgb: [255, 60, 140] },
  { word: "less certain", fits: (camera) => camera.uncertainty > 0.2, rgb: [255, 140, 60] },
  { word: "well placed", fits: () => true, rgb: [80, 200, 210] },
];
const PATH_RGB = [235, 235, 235];
const CHOSEN_RGB = [255, 224, 102];
const CLICK_REACH = 22; // px; about half a fingertip

const stateOf = (camera) => STATES.find(({ fits }) => fits(camera));
const cameraLayer = (cameras, rgb) => ({ lines: outlines(cameras), faces: panes(cameras), rgb });

export function showViewer() {
  reveal("#viewer");
  const canvas = find("#scene");
  const orbit = new Orbit();
  const accelerated = webglPainter(canvas);
  let paint = accelerated ?? plainPainter(canvas);
  let scene, allCameras, chosen, highlight, ruler, pendingFrame;
  let [camerasShown, meshShown, measuring] = [true, true, false];
  const mesh = accelerated && packedMesh && unpackMesh(packedMesh, redraw);

  function redraw() {
    cancelAnimationFrame(pendingFrame);
    pendingFrame = requestAnimationFrame(() => {
      orbit.size = fitCanvas(canvas);
      const spacing = Math.min(...orbit.size) / Math.sqrt(scene.positions.length / 3);
      const pointSize = clamp(0.45 * spacing, 1.5, 3.2) * 2 ** find("#point-size").valueAsNumber;
      const surface = meshShown && !measuring && !find("#surface").hidden && mesh.picture.complete ? mesh : undefined;
      const layers = [...(camerasShown ? [...allCameras, ...highlight] : []), ...(measuring ? [ruler.layer(orbit)] : [])];
      paint(orbit, scene, pointSize, layers, surface);
    });
  }

  function reset() {
    orbit.size = fitCanvas(canvas);
    orbit.frame(scene.cameras, scene.sample);
    redraw();
  }

  function choose(camera) {
    chosen = camera;
    highlight = camera ? [cameraLayer([camera], CHOSEN_RGB)] : [];
    find("#photo").hidden = !camera;
    if (camera) {
      const note = `Sees ${counted(outcomeOf(camera.photo).points, "point")}, and is ${stateOf(camera).word}`;
      find("#photo-card").replaceChildren(photoCard(camera.photo, note));
    }
    redraw();
  }

  function cameraAt(x, y) {
    const project = orbit.projection;
    let [best, least] = [undefined, Infinity];
    for (const camera of camerasShown ? scene.cameras : []) {
      const [middle, corner] = [camera.middle, camera.corners[0]].map(project);
      const reach = Math.max(CLICK_REACH, Math.hypot(corner[0] - middle[0], corner[1] - middle[1]));
      const miss = Math.hypot(middle[0] - x, middle[1] - y);
      if (Math.min(middle[2], corner[2]) > 0 && miss < Math.min(reach, least)) [best, least] = [camera, miss];
    }
    return best;
  }

  function open(model) {
    scene = unpackScene(exhibits.scenes[model]);
    ruler = new Ruler(model, scene);
    allCameras = STATES.map((state) => cameraLayer(scene.cameras.filter((each) => stateOf(each) === state), state.rgb));
    allCameras.push({ lines: scene.path, faces: new Float32Array(), rgb: PATH_RGB });
    const total = run.models[model].points;
    const shown = Math.min(scene.positions.length / 3, accelerated ? Infinity : MOST_PLAIN_POINTS);
    const points = `${shown < total ? `${count(shown)} of ` : ""}${counted(total, "point")}`;
    find("#sample").textContent = accelerated ? points : `${points}, drawn without WebGL`;
    find("#surface").hidden = mesh?.model !== model;
    choose(undefined);
    reset();
  }

  const step = (by) => choose(scene.cameras.at((scene.cameras.indexOf(chosen) + by) % scene.cameras.length));
  find("#previous").onclick = () => step(-1);
  find("#next").onclick = () => step(1);
  find("#close").onclick = () => choose(undefined);
  find("#reset").onclick = reset;
  find("#point-size").oninput = redraw;
  find("#stand").onclick = () => {
    orbit.standAt(chosen, scene.sample);
    redraw();
  };
  find("#cameras").onclick = ({ target }) => {
    camerasShown = !camerasShown;
    target.setAttribute("aria-pressed", camerasShown);
    redraw();
  };
  find("#surface").onclick = ({ target }) => {
    meshShown = !meshShown;
    target.setAttribute("aria-pressed", meshShown);
    redraw();
  };

  find("#measure").onclick = ({ target }) => {
    measuring = !measuring;
    target.setAttribute("aria-expanded", measuring);
    find("#ruler").hidden = !measuring;
    choose(undefined);
  };

  for (const { word, rgb } of STATES.toReversed()) find("#states").append(element("i", { style: `color: rgb(${rgb})` }, "●"), word);

  const menu = Object.assign(find("#model"), { hidden: run.models.length < 2 });
  menu.append(...run.models.map(({ photos }, k) => element("option", {}, `Model ${k}: ${counted(photos, "photo")}`)));
  menu.onchange = () => open(menu.selectedIndex);

  followGestures(canvas, orbit, {
    onMove: redraw,
    onClick: (x, y) => {
      if (measuring) ruler.pick(orbit, x, y);
      choose(measuring ? undefined : cameraAt(x, y));
    },
    onHover: (x, y) => canvas.classList.toggle("over-camera", measuring || Boolean(cameraAt(x, y))),
  });
  canvas.addEventListener("webglcontextlost", (event) => event.preventDefault()); // asks to have it back
  canvas.addEventListener("webglcontextrestored", () => {
    paint = webglPainter(canvas);
    redraw();
  });
  open(0);
  new ResizeObserver(redraw).observe(canvas);
}
