// The one style of every Plotly chart.

export const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#3b4252"];
const AXIS = {
  gridcolor: "#e9ecf1",
  zerolinecolor: "#c5ccd6",
  automargin: true,
  exponentformat: "none",
  separatethousands: true,
};

function styledAxis(own, more) {
  const title = typeof own?.title === "string" ? { text: own.title } : own?.title;
  return { ...AXIS, ...more, ...own, title: { standoff: 8, font: { size: 12 }, ...title } };
}

const waitingCharts = new Map();
let nextTurn = null;

/** A new chart waits its turn, so that a page full of them does not hold up the map. */
export function plot(target, data, layout) {
  if (target.classList.contains("js-plotly-plot")) return drawChart(target, data, layout);
  waitingCharts.set(target, [data, layout]);
  queueMicrotask(drawCharts);
}

function drawWaiting(target) {
  const [data, layout] = waitingCharts.get(target);
  waitingCharts.delete(target);
  if (target.isConnected) drawChart(target, data, layout);
}

function isOnScreen(target) {
  const { top, bottom } = target.getBoundingClientRect();
  return bottom > 0 && top < innerHeight;
}

/** Those on the screen at once, and the others one by one, with the browser free between them. */
export async function drawCharts() {
  for (const target of [...waitingCharts.keys()].filter(isOnScreen)) drawWaiting(target);
  if (waitingCharts.size) await afterPaint(); // a map needs two frames: one to learn its size
  while (waitingCharts.size) {
    nextTurn ??= afterPaint().then(() => {
      nextTurn = null;
      const targets = [...waitingCharts.keys()];
      if (targets.length) drawWaiting(targets.find(isOnScreen) ?? targets[0]);
    });
    await nextTurn;
  }
}

/** A tab in the background paints nothing. */
function afterPaint() {
  return new Promise((resolve) => {
    requestAnimationFrame(() => setTimeout(resolve));
    setTimeout(resolve, 100);
  });
}

export function dropCharts(root) {
  for (const target of waitingCharts.keys()) if (root.contains(target)) waitingCharts.delete(target);
  for (const chart of root.querySelectorAll(".js-plotly-plot")) Plotly.purge(chart);
}

function drawChart(target, data, layout) {
  const styled = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#475164" },
    colorway: PALETTE,
    margin: { l: 8, r: 12, t: 12, b: 8 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
    paper_bgcolor: "rgba(0,0,0,0)",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    ...layout,
    xaxis: styledAxis(layout.xaxis, { showgrid: false, zeroline: false, ticks: "outside", tickcolor: "#c5ccd6" }),
    yaxis: styledAxis(layout.yaxis),
  };
  for (const key of Object.keys(layout)) if (/^[xy]axis\d/.test(key)) styled[key] = styledAxis(layout[key]);
  return Plotly.react(target, data, styled, { displayModeBar: false, responsive: true });
}

/** Five powers of ten below the highest value: the tail of a dying epidemic would squash the rest. */
function logAxis(data) {
  const highest = data.reduce((most, trace) => trace.y.reduce((a, b) => Math.max(a, b ?? 0), most), 0);
  const top = Math.log10(highest || 1) + 0.1;
  return { type: "log", range: [top - 5, top], dtick: 1 };
}

export function plotEmbeddedCharts(root) {
  for (const source of root.querySelectorAll("script[data-chart]")) {
    const { data, layout } = JSON.parse(source.textContent);
    const target = source.parentElement.querySelector(".chart");
    if (layout.height) target.style.height = `${layout.height}px`;
    source.parentElement.querySelector("[data-log]")?.addEventListener("change", (event) => {
      plot(target, data, { ...layout, yaxis: { ...layout.yaxis, ...(event.target.checked && logAxis(data)) } });
    });
    plot(target, data, layout);
  }
}

/** Paper has another width than the window, and printing does not wait for a resize. */
export function refitChartsForPrint() {
  const refit = (printing) => {
    document.documentElement.classList.toggle("printing", printing);
    for (const target of [...waitingCharts.keys()]) drawWaiting(target);
    for (const chart of document.querySelectorAll(".js-plotly-plot:not([hidden])")) {
      Plotly.relayout(chart, { autosize: true, width: null, height: null });
    }
  };
  addEventListener("beforeprint", () => refit(true));
  addEventListener("afterprint", () => refit(false));
}
