// The maps side by side: one view, one colour scale and one moment for all.

import { colourScale, extent, RAMPS } from "./scales.js";
import { linkAt, outline, paintBorders, paintLinks, paintRegions, regionAt } from "./sheet.js";
import { quantity } from "./store.js";
import { brief, byId, element } from "./text.js";
import { tierKey, tierScale } from "./tiers.js";
import { Viewport } from "./viewport.js";

class Maps extends Viewport {
  constructor(store) {
    super(store.atlas.map, byId("maps"), store.view);
    this.store = store;
    for (const side of store.atlas.sides) this.addSide(side);
    store.watch(["layer", "group", "rate", "log"], () => this.recolour());
    store.watch(["frame"], () => this.redraw());
    store.watch(["region"], () => this.redraw(true));
    store.watch(["sought"], () => this.approach(store.sought));
    store.watch(["closed"], () => store.closed && this.close());
  }

  addSide(side) {
    const panel = this.addPanel();
    const caption = element("figcaption", { dir: "auto" }, side.name);
    caption.style.setProperty("--colour", side.colour);
    panel.figure = element("figure", {}, caption, panel.stage);
    byId("maps").append(panel.figure);
  }

  close() {
    super.close();
    this.store.view = this.view;
  }

  choose(region) {
    this.store.set({ region });
  }

  recolour() {
    const { layer, log } = this.store;
    this.series = this.store.series(layer);
    const ramp = layer.counted ? RAMPS.burden : RAMPS.effort;
    this.scale = layer.tiers ? tierScale(layer.tiers) : colourScale(extent(this.series), ramp, log);
    for (const [position, panel] of this.panels.entries()) {
      panel.series = this.series.find((series) => series.position === position);
      panel.figure.hidden = !panel.series;
      panel.stage.ariaLabel = `Map of ${quantity(this.store)}: ${panel.series?.side.name}`;
    }
    showLegend(this.scale, quantity(this.store));
    this.redraw(true);
  }

  paint(panel) {
    if (!panel.series) return;
    const [{ series }, { frame, region }, pixel] = [panel, this.store, this.pixel(panel)];
    const colourOf = (place) => this.scale.colour(series.at(frame, place));
    const fills = this.cleared(panel.fills, panel);
    if (series.links) paintLinks(fills, this.sheet, series.links, colourOf, pixel);
    else paintRegions(fills, this.sheet, colourOf, pixel);
    if (!this.moved) return;
    const borders = this.cleared(panel.borders, panel);
    paintBorders(borders, this.sheet, pixel);
    outline(borders, this.sheet.regions[region], "#fff", 3.5, pixel);
    outline(borders, this.sheet.regions[region], "#16202e", 1.5, pixel);
  }

  /** The tooltip follows the pointer, and the time while that plays. */
  describe() {
    const [tooltip, { panel, event } = {}] = [byId("tooltip"), this.hovered];
    tooltip.hidden = true;
    if (!panel?.series) return;
    const [{ links }, point, pixel] = [panel.series, this.pointAt(panel, event), this.pixel(panel)];
    const place = links ? linkAt(this.sheet, links, point, pixel) : regionAt(this.sheet, point, pixel);
    if (place < 0) return;
    const rows = (links ? [panel.series] : this.series).map((series) =>
      element("p", {}, element("bdi", {}, series.side.name), element("b", {}, series.text(this.store.frame, place))),
    );
    tooltip.replaceChildren(element("strong", { dir: "auto" }, panel.series.name(place)), ...rows);
    tooltip.hidden = false;
    tooltip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20))}px`;
    tooltip.style.top = `${event.clientY + 14}px`;
  }
}

function showLegend(scale, title) {
  byId("legend-title").textContent = title + (scale.log ? " (log scale)" : "");
  byId("ramp").hidden = byId("ticks").hidden = Boolean(scale.tiers);
  byId("tiers").replaceChildren(...tierKey(scale.tiers ?? []));
  if (scale.tiers) return;
  byId("ramp").style.background = `linear-gradient(to right, ${scale.ramp})`;
  const ticks = scale.ticks.map((value, i) => {
    const tick = element("span", {}, (scale.log && !i ? "≤" : "") + brief(value));
    tick.style.left = `${100 * scale.position(value)}%`;
    return tick;
  });
  byId("ticks").replaceChildren(...ticks);
}

function bindPlayer(store) {
  const [slider, button, { frames, moments }] = [byId("time"), byId("play"), store.atlas];
  const last = frames.length - 1;
  let timer = null;
  const stop = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  button.addEventListener("click", () => {
    if (timer) return stop();
    if (store.frame === last) store.set({ frame: 0 });
    button.textContent = "Pause";
    const stride = Math.ceil(last / 300);
    const advance = () => (store.frame < last ? store.set({ frame: Math.min(last, store.frame + stride) }) : stop());
    timer = setInterval(advance, Math.min(400, Math.max(40, 10000 / last)));
  });
  slider.addEventListener("input", () => {
    stop();
    store.set({ frame: slider.valueAsNumber });
  });
  store.watch(["closed"], stop);
  store.watch(["frame", "layer"], () => {
    const timeless = store.series(store.layer).every((series) => series.rows === 1);
    if (timeless) stop();
    slider.disabled = button.disabled = timeless;
    slider.value = store.frame;
    slider.ariaValueText = byId("moment").textContent = timeless ? "whole run" : moments[frames[store.frame]];
  });
}

export function showMaps(store) {
  // Where one side dwarfs another, or a few regions dwarf hundreds, a linear scale would leave the smaller blank.
  store.watch(["layer"], () => {
    const highest = store.series(store.layer).map((series) => extent([series])[1]);
    const dwarfs = Math.max(...highest) > 20 * Math.min(...highest) || store.atlas.ids.length > 150;
    store.set({ log: store.keptLog ?? (dwarfs && Boolean(store.layer.counted || store.layer.addsUp)), keptLog: null });
  });
  const maps = new Maps(store);
  bindPlayer(store);
  byId("zoom-in").addEventListener("click", () => maps.zoomBy(1.6));
  byId("zoom-out").addEventListener("click", () => maps.zoomBy(1 / 1.6));
  byId("zoom-reset").addEventListener("click", () => maps.reset());
  for (const overlay of maps.sheet.overlays) {
    const box = element("input", { type: "checkbox", checked: true });
    box.style.accentColor = overlay.colour;
    box.addEventListener("change", () => {
      overlay.shown = box.checked;
      maps.redraw(true);
    });
    byId("overlays").append(element("label", { className: "check" }, box, overlay.name));
  }
}
