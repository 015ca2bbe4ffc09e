// Each control over places and time, with the moments when its trigger fired.

import { plot } from "./charts.js";
import { plotOverTime, traceOf } from "./curves.js";
import { extent, RAMPS } from "./scales.js";
import { byId, element, figure, placesWord, plain, shortened } from "./text.js";
import { nearestTier, tierHeat } from "./tiers.js";

const NAMED_ROWS = 30;
const FIRED = { symbol: "diamond", size: 9, color: "#e69f00", line: { color: "#16202e", width: 1 } };

/** The places where the control ever acts, hardest first. */
function rankedPlaces(layer, series) {
  const off = Math.fround(layer.off);
  const effort = Array.from({ length: series.places }, (_, place) => {
    let sum = 0;
    for (let frame = 0; frame < series.rows - 1; frame++) sum += Math.abs(series.at(frame, place) - off);
    return sum;
  });
  return [...effort.keys()].filter((place) => effort[place] > 0).sort((a, b) => effort[b] - effort[a]);
}

/** The row and the step of each firing. A link follows the region where it starts. */
function firings({ atlas, group }, layer, series, places) {
  const steps = new Map();
  for (const [control, region, whose, step] of atlas.spells) {
    if (control !== layer.name || (group && whose !== atlas.groups[group - 1])) continue;
    steps.set(region, [...(steps.get(region) ?? []), step]);
  }
  return places.flatMap((place, row) => (steps.get(series.links?.[place][0] ?? place) ?? []).map((s) => [row, s]));
}

function firedTrace(atlas, fired, heightOf) {
  const name = atlas.means ? "Trigger is on in half of the draws" : "Trigger fires";
  const x = fired.map(([, step]) => atlas.times[step]);
  return { x, y: fired.map(heightOf), name, mode: "markers", marker: FIRED, cliponaxis: false, hoverinfo: "x+name" };
}

function drawProfile(store, target, layer, series, place) {
  const { atlas } = store;
  const fired = firings(store, layer, series, [place]);
  const name = series.places > 1 ? series.name(place) : series.side.name;
  const profile = { ...traceOf(atlas, series, place, name, { shape: "hv" }), fill: "tozeroy", fillcolor: "#0072b222" };
  target.style.height = "230px";
  plotOverTime(
    target,
    atlas,
    [profile, ...(fired.length ? [firedTrace(atlas, fired, () => 0)] : [])],
    layer.unit || "Level",
  );
}

function drawHeat(store, target, layer, series, places) {
  const { atlas } = store;
  const [frames, named] = [atlas.frames.slice(0, -1), places.length <= NAMED_ROWS];
  const [zmin, zmax] = extent([series]);
  const labels = places.map((place) => plain(series.name(place)));
  const narrow = target.clientWidth < 500;
  const shade = (value) => (layer.tiers ? nearestTier(layer.tiers, value) : value);
  const cell = (step, frame, place) =>
    plain(atlas.moments[step] + (layer.tiers ? `: ${series.text(frame, place)}` : ""));
  const heat = {
    type: "heatmap",
    x: atlas.frames.map((step) => atlas.times[step]), // one more than there are columns: the cells' edges
    z: places.map((place) => frames.map((_, frame) => shade(series.at(frame, place)))),
    text: places.map((place, row) => frames.map((step, frame) => `${labels[row]}, ${cell(step, frame, place)}`)),
    hovertemplate: layer.tiers ? "%{text}<extra></extra>" : "%{text}: %{z:,.3~r}<extra></extra>",
    colorscale: RAMPS.effort.map((colour, i, ramp) => [i / (ramp.length - 1), colour]),
    colorbar: {
      thickness: 10,
      outlinewidth: 0,
      title: { text: plain(layer.unit || "Level"), side: "right" },
      exponentformat: "none",
      separatethousands: true,
    },
    ygap: named ? 1 : 0,
    zmin,
    zmax,
    ...(layer.tiers && tierHeat(layer.tiers)),
  };
  const used = frames.findLastIndex((_, frame) =>
    places.some((place) => series.at(frame, place) !== Math.fround(layer.off)),
  );
  const end = Math.min(frames.length, Math.ceil(1.25 * (used + 1))); // a short campaign would be a sliver of a long run
  const fired = firings(store, layer, series, places);
  const ticktext = named ? places.map((place) => plain(shortened(series.name(place), narrow ? 13 : 32))) : [];
  target.style.height = `${named ? Math.max(200, 90 + 19 * places.length) : 520}px`;
  plot(target, [heat, ...(fired.length ? [firedTrace(atlas, fired, ([row]) => row)] : [])], {
    height: target.clientHeight,
    xaxis: { ...atlas.xaxis, title: { text: plain(atlas.xaxis.title?.text ?? "") }, range: [heat.x[0], heat.x[end]] },
    yaxis: {
      tickvals: [...ticktext.keys()],
      ticktext,
      range: [places.length - 0.5, -0.5],
      showgrid: false,
      zeroline: false,
    },
    showlegend: fired.length > 0,
  });
}

function scheduleNote({ atlas, group }, layer, series, acting, shown) {
  const word = series.links ? "links" : placesWord(atlas);
  const whose =
    atlas.groups.length > 1 ? `${group ? `Group: ${atlas.groups[group - 1]}` : `Values: ${layer.groups}`}. ` : "";
  if (!acting) return `${whose}Not used${atlas.stride > 1 ? " at the steps kept here" : ""}.`;
  if (series.places === 1) return whose;
  const order =
    shown < acting ? ` Shown: the ${shown} that get most.` : acting > 1 ? " Those that get most come first." : "";
  return `${whose}It acts in ${figure(acting)} of ${figure(series.places)} ${word}.${order}`;
}

function addSchedule(store, layer) {
  const [target, note] = [element("div", { className: "chart" }), element("p", { className: "note" })];
  const all = element("input", { type: "checkbox" });
  const choice = element("label", { className: "check" }, all, "Show all");
  const caption = element("figcaption", {}, element("h3", { dir: "auto" }, layer.label), choice);
  byId("schedules").append(element("figure", { className: "panel" }, caption, note, target));
  const draw = () => {
    const series = store.own(layer);
    const ranked = rankedPlaces(layer, series);
    const places = all.checked ? ranked : ranked.slice(0, NAMED_ROWS);
    choice.hidden = ranked.length <= NAMED_ROWS;
    target.hidden = !places.length;
    note.textContent = scheduleNote(store, layer, series, ranked.length, places.length);
    if (places.length > (layer.tiers ? 0 : 1)) drawHeat(store, target, layer, series, places);
    else if (places.length) drawProfile(store, target, layer, series, places[0]);
  };
  all.addEventListener("change", draw);
  store.watch(["group"], draw);
}

export function showSchedules(store) {
  if (store.atlas.groups.length > 1) {
    const choice = element("select", {}, ...[...byId("group").options].map((option) => option.cloneNode(true)));
    choice.addEventListener("change", () => store.set({ group: Number(choice.value) }));
    store.watch(["group"], () => {
      choice.value = byId("group").value = store.group;
    });
    byId("schedules").append(element("div", { className: "toolbar" }, element("label", {}, "Group", choice)));
  }
  for (const layer of store.atlas.layers) if (layer.kind === "control" && store.own(layer)) addSchedule(store, layer);
}
