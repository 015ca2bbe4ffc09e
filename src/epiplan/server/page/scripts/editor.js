// The scenario's text, with its errors at their lines.

import { byId, element } from "../../../results/report/scripts/text.js";
import { afterPause, follow, order, refresh } from "./requests.js";

const WRITING_PAUSE = 700;
const TABS = ["numbers", "writing"];
export const draft = { isRefused: false };

async function sendText(anew = false) {
  draft.isRefused = !(await order("/text", { text: byId("text").value, anew }));
  refresh();
}

const typing = afterPause(sendText);

export function showText(text) {
  if (byId("text").value !== text && !draft.isRefused) byId("text").value = text;
  numberLines();
}

function numberLines() {
  const length = byId("text").value.split("\n").length;
  byId("gutter").textContent = Array.from({ length }, (_, i) => i + 1).join("\n");
  alignLines();
}

const alignLines = () => byId("sheet").style.setProperty("--scrolled", `${byId("text").scrollTop}px`);

function openTab(name) {
  typing.flush();
  for (const own of TABS) {
    byId(own).hidden = own !== name;
    byId(`${own}-tab`).ariaSelected = own === name;
  }
  document.body.classList.toggle("writing", name === "writing");
  alignLines();
  dispatchEvent(new Event("resize")); // for the charts
}

function goToLine(line) {
  openTab("writing");
  const area = byId("text");
  const lines = area.value.split("\n").slice(0, line);
  const end = lines.join("\n").length;
  area.focus();
  area.setSelectionRange(end, end);
  area.scrollTo(0, line * Number.parseFloat(getComputedStyle(area).lineHeight) - area.clientHeight / 2);
}

function showFaults(faults) {
  const items = faults.map(({ message, line }) => {
    const link = element(
      "button",
      { type: "button", className: "link", onclick: () => goToLine(line) },
      `Line ${line}`,
    );
    return element("li", { className: "notice bad" }, ...(line ? [link, " "] : []), message);
  });
  const marks = faults.flatMap(({ line }) => (line ? [element("i", { style: `--line: ${line - 1}` })] : []));
  byId("faults").replaceChildren(...items);
  byId("marks").replaceChildren(...marks);
  byId("text").ariaInvalid = faults.length > 0;
}

export function bindEditor() {
  for (const [i, name] of TABS.entries()) {
    byId(`${name}-tab`).addEventListener("click", () => openTab(name));
    byId(`${name}-tab`).addEventListener("keydown", ({ key }) => {
      if (key !== "ArrowLeft" && key !== "ArrowRight") return;
      openTab(TABS[1 - i]);
      byId(`${TABS[1 - i]}-tab`).focus();
    });
  }
  byId("text").addEventListener("input", () => {
    numberLines();
    typing.put(WRITING_PAUSE);
  });
  byId("text").addEventListener("blur", typing.flush);
  byId("text").addEventListener("scroll", alignLines);
  byId("again").addEventListener("click", () => sendText(true));
  let told = "[]";
  follow(({ faults }) => {
    if (told !== JSON.stringify(faults)) showFaults(faults);
    told = JSON.stringify(faults);
  });
}
