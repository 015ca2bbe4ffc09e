// The bar at the top: what is going on, and what can be done with the plan.

import { byId, element } from "../../../results/report/scripts/text.js";
import { draft } from "./editor.js";
import { call, follow, order, sendTyped, server, tell } from "./requests.js";

const PHASES = {
  start: "Start from your map",
  solving: "Solving…",
  checking: "Checking from fresh starts…",
  editing: "Working…",
  ready: "Ready.",
  failed: "The scenario has an error.",
};
/** Which view is on the screen, as the server counts them. */
export const drawn = { view: 0 };

const isUnsaved = (state) => state.unsaved || draft.isRefused || server.waiting > 0;

/** Only if it differs, or a screen reader would say it again. */
function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function showStatus(state) {
  const isAhead = server.waiting > 0 || draft.isRefused;
  const isDrawn = drawn.view === state.view;
  const phase = state.settled && (isAhead || !isDrawn) ? "editing" : state.phase;
  document.body.dataset.phase = server.isLost ? "lost" : phase;
  document.body.ariaBusy = phase === "solving" || phase === "editing";
  write("phase", server.isLost ? "Not connected." : PHASES[phase]);
  if (!state.file) return;
  state.began ??= performance.now() - 1000 * state.seconds;
  const seconds = Math.floor((performance.now() - state.began) / 1000);
  const clock = phase === "solving" && seconds > 1 ? ` · ${seconds} s` : "";
  write("doing", phase === state.phase && !server.isLost ? state.words + clock : "");
  write("title", state.title || state.file);
  write("file", state.file + (state.unsaved ? " · not saved" : ""));
  document.title = `${state.title || state.file} – epiplan`;
  byId("actions").hidden = false;
  byId("shown").classList.toggle("stale", !state.current || isAhead || server.isLost);
  byId("stale").hidden = !(state.kind && (state.phase === "failed" || draft.isRefused));
  write("caveat-words", state.caveat);
  byId("caveat").hidden = !state.caveat || "isRead" in byId("caveat").dataset;
  byId("stop").hidden = state.phase !== "solving";
  byId("unpin").hidden = !state.pinned;
  // They keep the focus, which `disabled` would drop at each change.
  for (const id of ["pin", "download"]) byId(id).ariaDisabled = !state.settled || draft.isRefused;
  byId("by-hand").disabled = state.settled && !state.editable;
}

async function downloadFile(name) {
  byId("downloads").hidePopover();
  await server.orders;
  try {
    const response = await call(`/download/${name}`, { language: byId("language").value });
    const href = URL.createObjectURL(await response.blob());
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  } catch (error) {
    tell(error.message, true);
  }
}

async function save() {
  const isTaken = await sendTyped();
  if (draft.isRefused) return tell("The text as it stands was refused, so nothing is saved. Mend it first.", true);
  const answer = isTaken && (await order("/save"));
  if (answer) tell(answer.said);
}

export function bindStatus() {
  follow(showStatus);
  setInterval(() => server.state?.phase === "solving" && showStatus(server.state), 1000);
  const then = (id, focused, ...sent) =>
    byId(id).addEventListener("click", () => {
      order(...sent);
      byId(focused).focus();
    });
  then("stop", "pin", "/stop");
  then("pin", "pin", "/pin", { pinned: true });
  then("unpin", "pin", "/pin", { pinned: false });
  byId("save").addEventListener("click", save);
  byId("caveat-read").addEventListener("click", () => {
    byId("caveat").dataset.isRead = byId("caveat").hidden = true;
    byId("shown").focus();
  });
  for (const button of byId("downloads").querySelectorAll("[data-file]")) {
    button.addEventListener("click", () => downloadFile(button.dataset.file));
  }
  addEventListener("keydown", (event) => {
    if (event.key !== "s" || !(event.ctrlKey || event.metaKey) || !server.state?.file) return;
    event.preventDefault();
    save();
  });
  // The server keeps the text, so only what has not reached it can be lost here.
  addEventListener("beforeunload", (event) => server.isLost && isUnsaved(server.state) && event.preventDefault());
}
