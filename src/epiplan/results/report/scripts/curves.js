// The chosen region's curves and values.

import { PALETTE, plot } from "./charts.js";
import { quantity } from "./store.js";
import { byId, plain } from "./text.js";
import { tierAxis } from "./tiers.js";

export function traceOf({ frames, times }, series, place, name, line) {
  const y = frames.map((_, frame) => series.at(frame, place));
  const yhoverformat = series.rounded ? ",.3~r" : ",.6~r";
  return { x: frames.map((step) => times[step]), y, name: plain(name), mode: "lines", line, yhoverformat };
}

const levelAxis = (text, tiers) => ({
  title: { text: tiers ? "" : text },
  rangemode: "tozero",
  ...(tiers && tierAxis(tiers)),
});

export function plotOverTime(target, atlas, data, title, more = {}, tiers = undefined) {
  const xaxis = { ...atlas.xaxis, title: { text: plain(atlas.xaxis.title?.text ?? "") } };
  const yaxis = levelAxis(plain(title), tiers);
  return plot(target, data, { xaxis, yaxis, showlegend: true, hovermode: "x unified", ...more });
}

function quantityTraces(store, layer) {
  const { atlas, region } = store;
  return store.series(layer).flatMap((series) => {
    const line = { color: series.side.colour, dash: series.side.dash, width: 2.4 };
    if (!series.links) return [traceOf(atlas, series, region, series.side.name, line)];
    const own = [...series.links.keys()].filter((link) => series.links[link].includes(region));
    const name = (link) => `${series.side.name}: ${series.name(link)}`;
    return own.slice(0, 12).map((link) => traceOf(atlas, series, link, name(link), { shape: "hv" }));
  });
}

const controlLayers = (atlas) =>
  atlas.layers.filter((layer) => layer.key.startsWith("control:") && layer.sides[atlas.main]);

/** A comparison has too many controls for one chart; there they are chosen as the quantity. */
function controlTraces(store) {
  const { atlas, region } = store;
  if (!byId("schedules") || atlas.ids.length < 2) return [];
  return controlLayers(atlas).map((layer, i) => {
    const line = { color: PALETTE[(i + 2) % PALETTE.length], shape: "hv", dash: ["solid", "dash", "dot"][i % 3] };
    return traceOf(atlas, store.own(layer), region, layer.label, line);
  });
}

/** Controls have unrelated units, so each gets a strip of its own while there is room. */
function plotControls(atlas, traces) {
  const rows = traces.length <= 3 ? traces.length : 1;
  const own = rows === traces.length ? controlLayers(atlas) : [];
  const [tiers, units] = [own.map((layer) => layer.tiers), own.map((layer) => layer.unit || "Level")];
  const layout = { grid: { rows, columns: 1, pattern: "coupled", ygap: 0.25 } };
  for (let row = 2; row <= rows; row++) {
    traces[row - 1].yaxis = `y${row}`;
    layout[`yaxis${row}`] = levelAxis(plain(units[row - 1]), tiers[row - 1]);
  }
  plotOverTime(byId("region-controls"), atlas, traces, units[0] ?? "Level", rows > 1 ? layout : {}, tiers[0]);
}

function readout(store) {
  const { atlas, frame, region } = store;
  const all = store.series(store.layer);
  if (all[0].links) {
    const linked = all.some((series) => series.links.some((link) => link.includes(region)));
    return `${quantity(store)}: ${linked ? "up to 12 of this region's links" : "it acts on no link of this region"}.`;
  }
  if (!atlas.map) return quantity(store);
  const values = all.map((series) => `${series.side.name}: ${series.text(frame, region)}`);
  const moment = all.some((series) => series.rows > 1) ? `, ${atlas.moments[atlas.frames[frame]]}` : "";
  return `${quantity(store)}${moment}. ${values.join(" · ")}`;
}

export function showCurves(store) {
  store.watch(["layer", "group", "rate", "region"], () => {
    const [controls, { rate, atlas }] = [controlTraces(store), store];
    byId("region-name").textContent = atlas.names[store.region];
    byId("region-controls").hidden = !controls.length;
    // A control has a chart of its own, so its effect stands beside it.
    const isDrawn = controls.length && controlLayers(atlas).includes(store.layer);
    const layer = isDrawn ? atlas.layers[0] : store.layer;
    const count = `${isDrawn ? `${layer.label}, ` : ""}${rate ? "per 100,000" : "count"} ${layer.unit}`;
    const title = layer.counted ? count[0].toUpperCase() + count.slice(1) : layer.unit || "Value";
    const traces = quantityTraces(store, layer);
    byId("region-curve").hidden = !traces.length;
    if (traces.length) plotOverTime(byId("region-curve"), atlas, traces, title, {}, layer.tiers);
    if (controls.length) plotControls(atlas, controls);
  });
  store.watch(["layer", "group", "rate", "region", "frame"], () => {
    byId("readout").textContent = readout(store);
  });
}
