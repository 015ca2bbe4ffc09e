// Canvases that show the same part of a map, moved and zoomed by pointer or keys.

import { openSheet, regionAt } from "./sheet.js";
import { element } from "./text.js";

const DEEPEST_ZOOM = 80;
const MARGIN = 10;

/** A subclass gives `paint(panel)`, `describe()` for the tooltip, and `choose(region)` for a click. */
export class Viewport {
  constructor(map, holder, view) {
    this.sheet = openSheet(map);
    this.panels = [];
    this.reset();
    this.view = view ?? this.view;
    this.observer = new ResizeObserver(() => this.redraw(true));
    this.observer.observe(holder);
  }

  /** Borders are slow to stroke and do not change with time, so they have a canvas of their own. */
  addPanel() {
    const [fills, borders] = [element("canvas"), element("canvas")];
    const stage = element("div", { className: "stage", tabIndex: 0, role: "img" }, fills, borders);
    const [width, height] = this.sheet.size;
    stage.style.aspectRatio = Math.min(1.9, Math.max(1, width / height));
    const panel = { fills, borders, stage };
    stage.id = `stage-${this.panels.push(panel)}`;
    bindPointer(this, panel);
    bindKeys(this, panel);
    return panel;
  }

  close() {
    this.observer.disconnect();
    cancelAnimationFrame(this.pending);
  }

  reset() {
    this.view = { zoom: 1, centre: this.sheet.size.map((length) => length / 2) };
    this.redraw(true);
  }

  /** The size on the sheet of one pixel. */
  pixel({ stage }) {
    const [width, height] = this.sheet.size;
    const fitted = Math.max(width / (stage.clientWidth - 2 * MARGIN), height / (stage.clientHeight - 2 * MARGIN));
    return fitted / this.view.zoom;
  }

  pointAt(panel, event) {
    const box = panel.stage.getBoundingClientRect();
    const offset = [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
    return this.view.centre.map((centre, i) => centre + offset[i] * this.pixel(panel));
  }

  move(centre, zoom = this.view.zoom) {
    this.view = { zoom, centre: centre.map((value, i) => Math.min(this.sheet.size[i], Math.max(0, value))) };
    this.redraw(true);
  }

  zoomBy(factor, about = this.view.centre) {
    const zoom = Math.min(DEEPEST_ZOOM, Math.max(1, this.view.zoom * factor));
    const centre = about.map((value, i) => value + ((this.view.centre[i] - value) * this.view.zoom) / zoom);
    this.move(centre, zoom);
  }

  approach(region) {
    if (!this.sheet.centres[region]) return;
    const [left, top, right, bottom] = this.sheet.regions[region].box;
    const zoom = Math.max(...this.sheet.size) / (6 * Math.max(right - left, bottom - top));
    if (zoom > 1.5) this.move(this.sheet.centres[region], Math.min(zoom, 12));
    else this.reset();
  }

  redraw(moved = false) {
    this.moved ||= moved;
    this.pending ??= requestAnimationFrame(() => {
      for (const panel of this.panels) if (panel.stage.clientWidth) this.paint(panel);
      [this.pending, this.moved] = [null, false];
      for (const { stage } of this.panels) stage.classList.toggle("zoomed", this.view.zoom > 1);
      this.describe();
    });
  }

  cleared(canvas, panel) {
    const [width, height] = [panel.stage.clientWidth, panel.stage.clientHeight];
    const density = Math.min(2, devicePixelRatio);
    Object.assign(canvas, { width: width * density, height: height * density });
    const [context, scale] = [canvas.getContext("2d"), density / this.pixel(panel)];
    const [x, y] = this.view.centre;
    context.setTransform(scale, 0, 0, scale, canvas.width / 2 - x * scale, canvas.height / 2 - y * scale);
    return context;
  }
}

function bindPointer(maps, panel) {
  const on = (type, listener) => panel.stage.addEventListener(type, listener, { passive: false });
  let grip = null;
  on("pointerdown", (event) => {
    grip = { point: maps.pointAt(panel, event), x: event.clientX, y: event.clientY, dragged: false };
  });
  on("pointermove", (event) => {
    if (grip && event.buttons) {
      grip.dragged ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > 4;
      const point = maps.pointAt(panel, event);
      if (grip.dragged) maps.move(maps.view.centre.map((value, i) => value + grip.point[i] - point[i]));
    }
    maps.hovered = event.buttons ? undefined : { panel, event };
    maps.describe();
  });
  on("pointerleave", () => {
    maps.hovered = undefined;
    maps.describe();
  });
  on("click", (event) => {
    const region = regionAt(maps.sheet, maps.pointAt(panel, event), maps.pixel(panel));
    if (region >= 0 && !grip?.dragged) maps.choose(region);
  });
  on("dblclick", (event) => maps.zoomBy(2, maps.pointAt(panel, event)));
  on("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // plain scrolling belongs to the page
    event.preventDefault();
    maps.zoomBy(Math.exp(-Math.max(-50, Math.min(50, event.deltaY)) / 120), maps.pointAt(panel, event));
  });
}

function bindKeys(maps, panel) {
  const pan = (...direction) => maps.move(maps.view.centre.map((c, i) => c + 40 * direction[i] * maps.pixel(panel)));
  const actions = {
    ArrowLeft: () => pan(-1, 0),
    ArrowRight: () => pan(1, 0),
    ArrowUp: () => pan(0, -1),
    ArrowDown: () => pan(0, 1),
    "+": () => maps.zoomBy(1.5),
    "=": () => maps.zoomBy(1.5),
    "-": () => maps.zoomBy(1 / 1.5),
  };
  panel.stage.addEventListener("keydown", (event) => {
    if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key]();
  });
}
