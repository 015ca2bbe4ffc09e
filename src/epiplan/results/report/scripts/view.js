// Starts whichever parts the page has, and swaps them for another plan's.

import { drawCharts, dropCharts, plotEmbeddedCharts } from "./charts.js";
import { showCurves } from "./curves.js";
import { showMaps } from "./maps.js";
import { unpack } from "./packing.js";
import { showRegions } from "./regions.js";
import { showSchedules } from "./schedule.js";
import { bindChoices, openStore } from "./store.js";
import { byId } from "./text.js";

const REGIONAL = ["explore", "region", "schedule", "regions"];
const onView = { store: null, swaps: 0 };

/** One for the regions, and one for each division into areas. */
const atlasesIn = (root) => [...root.querySelectorAll("script[data-atlas]")].map((own) => JSON.parse(own.textContent));

/** The atlas that opens, with its arrays: the one that is on view, or else the one that the plan is made by. */
async function opening(atlases) {
  const atlas = atlases.find((own) => own.by === onView.store?.atlas.by) ?? atlases.find((own) => own.opens);
  return atlases.length ? unpacked(atlas ?? atlases[0]) : null;
}

const unpacked = async (atlas) => ({ atlas, arrays: await Promise.all(atlas.arrays.map(unpack)) });

function showAtlas(atlases, { atlas, arrays }) {
  const blanks = REGIONAL.flatMap((id) => byId(id)?.cloneNode(true) ?? []);
  onView.store?.set({ closed: true });
  const store = openStore(atlas, arrays, onView.store);
  onView.store = store;
  bindChoices(store);
  if (atlas.map) showMaps(store);
  if (byId("region")) showCurves(store);
  if (byId("schedules")) showSchedules(store);
  if (byId("region-table")) showRegions(store);
  if (!byId("by")) return;
  byId("by").value = atlases.indexOf(atlas);
  byId("by").addEventListener("change", async ({ target }) => {
    const other = await unpacked(atlases[Number(target.value)]);
    if (!target.isConnected) return;
    for (const blank of blanks) {
      dropCharts(byId(blank.id));
      byId(blank.id).replaceWith(blank);
    }
    showAtlas(atlases, other);
    byId("by").focus();
    await drawCharts();
  });
}

export async function showView() {
  const atlases = atlasesIn(document);
  const first = await opening(atlases);
  if (first) showAtlas(atlases, first);
  plotEmbeddedCharts(document);
  await drawCharts();
}

/**
 * Fills `holder` with another plan's sections: a fragment, or markup that our templates made. The reader's choices,
 * place on the page and focus stay. `placed` is called once the sections stand, before the browser paints them.
 */
export async function swapView(holder, sections, placed = () => {}) {
  const turn = ++onView.swaps;
  const fragment = typeof sections === "string" ? parsed(sections) : sections;
  const atlases = atlasesIn(fragment);
  const first = await opening(atlases);
  if (turn !== onView.swaps) return;
  const focused = holder.contains(document.activeElement) ? document.activeElement : null;
  holder.style.minHeight = `${holder.offsetHeight}px`; // or the page would scroll up while it is short
  dropCharts(holder);
  holder.replaceChildren(fragment);
  if (first) showAtlas(atlases, first);
  else onView.store?.set({ closed: true });
  plotEmbeddedCharts(holder);
  placed();
  holder.style.minHeight = "";
  if (focused) (focused.isConnected ? focused : byId(focused.id))?.focus({ preventScroll: true });
  await drawCharts();
}

function parsed(markup) {
  const template = document.createElement("template");
  template.innerHTML = markup;
  return template.content;
}

export function showFailure(error) {
  byId("failure").textContent = `Some maps and charts could not be drawn (${error.message}). Try a recent browser.`;
  byId("failure").hidden = false;
  throw error;
}
