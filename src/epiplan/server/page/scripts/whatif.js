// Starts the page, and keeps the scenario and the plan in step with the server.

import { refitChartsForPrint } from "../../../results/report/scripts/charts.js";
import { byId } from "../../../results/report/scripts/text.js";
import { swapView } from "../../../results/report/scripts/view.js";
import { bindCells } from "./cells.js";
import { bindEditor, showText } from "./editor.js";
import { bindVariant, showFields } from "./fields.js";
import { ask, follow, keepUp, listen, server } from "./requests.js";
import { bindStart } from "./start.js";
import { bindStatus, drawn } from "./status.js";

follow(({ phase }) => {
  const hadFocus = byId("start").contains(document.activeElement);
  byId("start").hidden = phase !== "start";
  byId("bench").hidden = phase === "start";
  if (hadFocus && phase !== "start") byId("numbers-tab").focus();
});

keepUp(
  (state) => (state.file && !server.waiting ? state.edition : null),
  async () => {
    const scenario = await ask("/scenario");
    if (server.waiting || scenario.edition < server.state.edition) return false; // it would undo a newer change
    showText(scenario.text);
    showFields(scenario);
  },
);

keepUp(
  (state) => (state.kind ? state.view : null),
  async () => {
    const { view, markup } = await ask("/plan");
    // The charts below the map are drawn in their own time.
    await new Promise((placed, failed) => swapView(byId("shown"), markup, placed).then(placed, failed));
    drawn.view = view;
  },
);

for (const bind of [bindStart, bindVariant, bindEditor, bindCells, bindStatus, refitChartsForPrint, listen]) bind();
