// Starts whichever parts the page has.

import { drawEmbeddedCharts, refitChartsForPrint } from "./charts.js";
import { showCurves } from "./curves.js";
import { showMaps } from "./maps.js";
import { showRegions } from "./regions.js";
import { showSchedules } from "./schedule.js";
import { bindChoices, openStore } from "./store.js";
import { byId } from "./text.js";

async function showAtlas(atlas) {
  const store = await openStore(atlas);
  bindChoices(store);
  if (atlas.map) showMaps(store);
  showCurves(store);
  if (byId("schedules")) showSchedules(store);
  if (byId("region-table")) showRegions(store);
}

try {
  if (byId("atlas")) await showAtlas(JSON.parse(byId("atlas").textContent));
  await drawEmbeddedCharts();
  refitChartsForPrint();
} catch (error) {
  byId("failure").textContent = `Some maps and charts could not be drawn (${error.message}). Try a recent browser.`;
  byId("failure").hidden = false;
  throw error;
} finally {
  document.body.ariaBusy = "false";
}
