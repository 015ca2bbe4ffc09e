// Starts a sweep's report: a control for each swept setting chooses the point on view.

import { refitChartsForPrint } from "./charts.js";
import { inflated } from "./packing.js";
import { byId, element } from "./text.js";
import { showFailure, showView, swapView } from "./view.js";

const swept = JSON.parse(byId("points").textContent);
const sweptInputs = swept.controls.map((_, i) => byId(`setting-${i}`));
let pickTurn = 0;

/** Reads back what point_view.py packed. */
const inflatedJson = async (text) => JSON.parse(new TextDecoder().decode(await inflated(text)));

async function pointSections({ view, error }) {
  const { content } = element("template");
  if (!view) {
    content.append(element("p", { id: "answer", className: "notice bad" }, `This point failed: ${error}`));
    return content;
  }
  const { sections, atlases } = await inflatedJson(view);
  content.append(element("template", { innerHTML: sections }).content);
  for (const atlas of atlases) {
    Object.assign(atlas, ...(await Promise.all(atlas.shared.map((key) => inflatedJson(swept.shared[key])))));
    const data = element("script", { type: "application/json" }, JSON.stringify(atlas));
    data.dataset.atlas = "";
    content.append(data);
  }
  return content;
}

/** Writes each control's value beside it, and gives the number of the point that they make together. */
function pickedPoint() {
  let point = 0;
  for (const [i, { slider, texts, order, stride }] of swept.controls.entries()) {
    const position = Number(sweptInputs[i].value);
    if (slider) sweptInputs[i].ariaValueText = byId(`setting-${i}-value`).textContent = texts[position];
    point += order[position] * stride;
  }
  return point;
}

/** A short point in place of a long one would carry the controls off the screen. */
function keepPickerInSight() {
  const picker = byId("picker");
  if (picker.contains(document.activeElement) && picker.getBoundingClientRect().top < 0) byId("pick").scrollIntoView();
}

async function showPickedPoint() {
  const [turn, holder] = [++pickTurn, byId("point")];
  holder.ariaBusy = "true";
  try {
    const sections = await pointSections(swept.points[pickedPoint()]);
    if (turn !== pickTurn) return;
    await swapView(holder, sections, () => {
      holder.hidden = false;
      requestAnimationFrame(keepPickerInSight);
    });
  } catch (error) {
    holder.hidden = true; // or another point's figures would stand under these settings
    showFailure(error);
  } finally {
    if (turn === pickTurn) holder.ariaBusy = "false";
  }
}

for (const [i, { order, stride }] of swept.controls.entries()) {
  sweptInputs[i].value = order.indexOf(Math.floor(swept.opening / stride) % order.length);
  sweptInputs[i].addEventListener("input", showPickedPoint);
}
// Links to a section must land below the controls, whose height depends on their number.
new ResizeObserver(() => byId("point").style.setProperty("--picker", `${byId("picker").offsetHeight}px`)).observe(
  byId("picker"),
);

try {
  await Promise.all([showView().catch(showFailure), showPickedPoint()]);
  refitChartsForPrint();
} finally {
  document.body.ariaBusy = "false";
}
