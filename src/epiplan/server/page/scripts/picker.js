// The map on which the first cases are clicked, and the list of them.

import { RAMPS } from "../../../results/report/scripts/scales.js";
import { paintBorders, paintRegions, regionAt } from "../../../results/report/scripts/sheet.js";
import { byId, element, figure, folded } from "../../../results/report/scripts/text.js";
import { Viewport } from "../../../results/report/scripts/viewport.js";
import { watchTyping } from "./numbers.js";
import { tell } from "./requests.js";

export const outbreak = { found: null, cases: new Map(), picker: null };

class Picker extends Viewport {
  constructor(map) {
    super(map, byId("picker"));
    const { stage } = this.addPanel();
    Object.assign(stage, { id: "picker-stage", ariaLabel: "Your map. Click a region, or add it by name below." });
    this.caption = element("p", { className: "note", dir: "auto" });
    byId("picker").append(stage, this.caption);
  }

  choose(region) {
    setCases(region, !outbreak.cases.has(region));
  }

  paint(panel) {
    const colourOf = (region) => (outbreak.cases.has(region) ? RAMPS.burden[4] : RAMPS.effort[2]);
    paintRegions(this.cleared(panel.fills, panel), this.sheet, colourOf, this.pixel(panel));
    if (this.moved) paintBorders(this.cleared(panel.borders, panel), this.sheet, this.pixel(panel));
  }

  describe() {
    const [{ panel, event } = {}, { names, people }] = [this.hovered, outbreak.found];
    const region = panel ? regionAt(this.sheet, this.pointAt(panel, event), this.pixel(panel)) : -1;
    this.caption.textContent = region < 0 ? "" : `${names[region]}: ${figure(people[region])} people`;
  }
}

function setCases(region, hasCases) {
  outbreak.cases.get(region)?.closest("li").remove();
  outbreak.cases.delete(region);
  outbreak.picker?.redraw();
  byId("outbreak-fault").hidden = true;
  if (!hasCases) return;
  const name = outbreak.found.names[region];
  const input = element("input", { type: "number", min: 0, step: "any", value: outbreak.found.cases[region] });
  const typed = watchTyping(input, true);
  input.addEventListener("change", () => {
    if (!typed.fault()) return;
    tell(`${name}: ${typed.fault()}`, true);
    input.value = "";
    typed.clear();
  });
  const remove = element("button", { type: "button", className: "link", ariaLabel: `Remove ${name}` }, "Remove");
  remove.addEventListener("click", () => {
    setCases(region, false);
    byId("pick").focus();
  });
  byId("cases").append(element("li", {}, element("label", {}, input, " cases in ", element("bdi", {}, name)), remove));
  outbreak.cases.set(region, input);
}

/** The cases stay if the regions do. */
export function showPicker(found) {
  const isAlike = JSON.stringify(found.ids) === JSON.stringify(outbreak.found?.ids);
  const cases = [...outbreak.cases].map(([region, input]) => [region, input.value]);
  outbreak.picker?.close();
  byId("picker").replaceChildren();
  byId("pick-out").hidden = byId("pick-hint").hidden = !found.map;
  Object.assign(outbreak, { found, picker: found.map && new Picker(found.map) });
  for (const [region, value] of cases) {
    setCases(region, isAlike);
    if (isAlike) outbreak.cases.get(region).value = value;
  }
}

export function bindPicker() {
  const input = byId("pick");
  const matches = () => {
    const [{ names }, wanted] = [outbreak.found, folded(input.value)];
    const all = wanted ? [...names.keys()].filter((i) => folded(names[i]).includes(wanted)) : [];
    const exact = all.filter((i) => names[i] === input.value || folded(names[i]).startsWith(`${wanted} (`));
    return exact.length ? exact : all;
  };
  input.addEventListener("input", () => {
    input.setCustomValidity("");
    const offered = matches().slice(0, 20);
    byId("picks").replaceChildren(...offered.map((i) => new Option(outbreak.found.names[i])));
  });
  input.addEventListener("change", () => {
    const found = matches();
    if (found.length === 1) {
      if (!outbreak.cases.has(found[0])) setCases(found[0], true);
      input.value = "";
    } else if (input.value) {
      input.setCustomValidity(
        found.length ? "Several regions match. Choose one from the list." : "No region has this name or id.",
      );
      input.reportValidity();
    }
  });
  byId("pick-out").addEventListener("click", () => outbreak.picker.reset());
}
