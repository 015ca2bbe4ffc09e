// Starts a report.

import { refitChartsForPrint } from "./charts.js";
import { showFailure, showView } from "./view.js";

try {
  await showView();
  refitChartsForPrint();
} catch (error) {
  showFailure(error);
} finally {
  document.body.ariaBusy = "false";
}
