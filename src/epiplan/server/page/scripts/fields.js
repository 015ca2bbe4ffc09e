// A number field for each plain parameter, and a slider where it has a range.

import { byId, element } from "../../../results/report/scripts/text.js";
import { watchTyping } from "./numbers.js";
import { afterPause, order, tell } from "./requests.js";

const SLIDER_PAUSE = 120;
const TYPING_PAUSE = 600;
const fieldsOnView = { layout: null, setters: new Map() };

/** 1, 2 or 5 times a power of ten, and no more than `most`. */
function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most) + 1e-9);
  return power * [5, 2, 1].find((factor) => factor * power <= most * (1 + 1e-9));
}

const tidied = (value) => Number(value.toPrecision(12));

function fieldRow({ name, label, unit, range, fixed }, position) {
  const id = `field-${position}`;
  const input = element("input", { id, name, type: "number", step: "any", required: true, disabled: Boolean(fixed) });
  const slider = element("input", { type: "range", step: "any", ariaLabel: `${label}, slider` });
  const [low, high] = range ?? [-Infinity, Infinity];
  if (range) for (const own of [input, slider]) Object.assign(own, { min: low, max: high });
  let held = null;
  const typed = watchTyping(input);
  const sender = afterPause(async () => {
    const [before, value] = [held, input.valueAsNumber];
    if (Number.isNaN(value) || typed.fault() || value === held) return;
    hold(value);
    if (!(await order("/parameter", { name, value })) && held === value) hold(before);
  });
  const hold = (value) => {
    held = value;
    show(value);
  };
  const show = (value) => {
    if (input.valueAsNumber !== value || typed.fault()) input.value = value;
    typed.clear();
    Object.assign(slider, { value, ariaValueText: `${value} ${unit}` });
  };
  const step = () => roundStep(range ? (high - low) / 100 : Math.abs(input.valueAsNumber) / 10 || 1);
  const moveTo = (value, size) => {
    show(Math.min(high, Math.max(low, tidied(Math.round(value / size) * size))));
    sender.put(SLIDER_PAUSE);
  };
  const onArrow = (directions) => (event) => {
    if (!directions[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    moveTo((input.valueAsNumber || 0) + directions[event.key] * step(), step());
  };
  input.addEventListener("keydown", onArrow({ ArrowUp: 1, ArrowDown: -1 }));
  slider.addEventListener("keydown", onArrow({ ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1 }));
  slider.addEventListener("input", () => {
    const value = slider.valueAsNumber;
    moveTo(value === low ? low - step() : value === high ? high + step() : value, step());
  });
  for (const letGo of ["pointerup", "change", "keyup"]) slider.addEventListener(letGo, sender.flush);
  input.addEventListener("input", () => input.checkValidity() && sender.put(TYPING_PAUSE));
  const finish = () => {
    if (typed.fault()) tell(`${label}: ${typed.fault()}`, true);
    if (typed.fault() || Number.isNaN(input.valueAsNumber)) return show(held); // what is shown must be what was solved
    if (input.valueAsNumber === held) return;
    sender.put(0);
    sender.flush();
  };
  for (const type of ["change", "blur"]) input.addEventListener(type, finish);
  fieldsOnView.setters.set(name, (value) => value !== held && hold(value));
  const caption = element("label", { htmlFor: id, dir: "auto", title: name }, label);
  if (unit) caption.append(element("small", {}, ` (${unit})`));
  const below = fixed ? [element("p", { className: "note" }, fixed)] : range ? [slider] : [];
  return element("div", { className: "field" }, caption, input, ...below);
}

/** `fields` is null while the text cannot be read, and the last ones then stay, disabled. */
export function showFields({ fields, variants, variant }) {
  byId("fields").disabled = byId("variant").disabled = !fields;
  const others = fields?.length
    ? "Other values, such as tables and formulas,"
    : "No parameter is a plain number. Values";
  byId("fields-note").textContent = fields ? `${others} are changed under Text.` : "Mend the text first.";
  if (!fields) return;
  const layout = JSON.stringify(fields.map(({ value, ...rest }) => rest));
  if (layout !== fieldsOnView.layout) byId("fields").replaceChildren(...fields.map(fieldRow));
  fieldsOnView.layout = layout;
  for (const { name, value } of fields) fieldsOnView.setters.get(name)(value);
  const names = [...new Set([...variants, ...(variant === null ? [] : [variant])])];
  byId("variants").hidden = !names.length;
  byId("variant").replaceChildren(new Option("none", ""), ...names.map((name) => new Option(name, name)));
  byId("variant").value = variant ?? "";
}

export function bindVariant() {
  byId("variant").addEventListener("change", ({ target }) => order("/variant", { variant: target.value || null }));
}
