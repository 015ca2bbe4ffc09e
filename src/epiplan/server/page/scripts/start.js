// From dropped files to a first scenario.

import { byId } from "../../../results/report/scripts/text.js";
import { bindPicker, outbreak, showPicker } from "./picker.js";
import { call, post, server, tell } from "./requests.js";

const GUESSED = ["id", "name", "population"];
const starting = { said: {}, turn: 0 }; // `said` is what the user chose; the server guesses the rest
const choice = (name) => byId("columns").querySelector(`[name=${name}]`);

function offer(name, values, chosen, blank) {
  const options = [...new Set([...values, ...(chosen ? [chosen] : [])])].map((value) => new Option(value, value));
  choice(name).replaceChildren(...(blank ? [new Option(blank, "")] : []), ...options);
  choice(name).value = chosen ?? "";
}

const notify = (id, words) => Object.assign(byId(id), { textContent: words ?? "", hidden: !words });

async function receive(files) {
  let roles = null;
  for (const file of files) {
    byId("doing").textContent = `Copying ${file.name}`;
    try {
      // A refusal can be heard only once the browser has sent all, so it is asked for first.
      await call("/upload", { name: file.name, size: file.size });
      roles = await (await call("/upload", { name: file.name }, file)).json();
    } catch (error) {
      tell(error.message, true);
    }
  }
  byId("doing").textContent = "";
  if (!roles) return;
  offer("map", roles.files, roles.map);
  offer("table", roles.files, roles.table, "none");
  byId("columns").hidden = false;
  chooseFiles();
}

function chooseFiles() {
  for (const input of byId("more-options").querySelectorAll("input")) input.value = "";
  starting.said = { map: choice("map").value, table: choice("table").value };
  guessColumns();
}

async function guessColumns() {
  const turn = ++starting.turn;
  byId("holds").textContent = "Reading the files…";
  byId("find-plan").disabled = true;
  const found = await post("/columns", starting.said).catch((error) => ({ error: error.message }));
  if (turn !== starting.turn) return;
  const { map = [], table = [] } = found.columns ?? {};
  for (const name of GUESSED) {
    const chosen = found.chosen?.[name] ?? starting.said[name];
    offer(name, name === "id" ? map : [...map, ...table], chosen, chosen ? "" : "not chosen");
  }
  byId("holds").textContent = found.holds ?? "";
  notify("columns-doubts", found.warnings?.join("\n"));
  notify("columns-fault", found.error);
  byId("more-options").open ||= /“(Layer|Sheet|Where|Repeats|Encoding|Decimal)”/.test(found.error);
  byId("question").hidden = byId("outbreak").hidden = byId("find-plan").disabled = Boolean(found.error);
  if (!found.error) showPicker(found);
}

async function findPlan() {
  if (byId("find-plan").ariaDisabled === "true") return;
  byId("find-plan").ariaDisabled = true;
  const cases = Object.fromEntries([...outbreak.cases].map(([region, input]) => [region, input.valueAsNumber || 0]));
  const wanted = { columns: starting.said, disease: byId("disease").value, goal: byId("goal").value, cases };
  await post("/outbreak", wanted).catch((error) => notify("outbreak-fault", error.message));
  byId("find-plan").ariaDisabled = false;
}

export function bindStart() {
  bindPicker();
  byId("files").addEventListener("change", async ({ target }) => {
    await receive([...target.files]);
    target.value = ""; // so that a file can be chosen again once it is mended
  });
  // Anywhere on the page: a near miss would make the browser leave it for the file.
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      byId("drop").classList.toggle("over", type === "dragover");
      if (type === "drop" && server.state?.phase === "start") receive([...event.dataTransfer.files]);
    });
  }
  byId("columns").addEventListener("change", ({ target: { name, value } }) => {
    if (name === "map" || name === "table") return chooseFiles();
    starting.said[name] = value.trim();
    guessColumns();
  });
  byId("find-plan").addEventListener("click", findPlan);
  // Until there is a scenario, only the page knows what was chosen.
  addEventListener("beforeunload", (event) => !server.state?.file && outbreak.found && event.preventDefault());
}
