// The regional data and the reader's choices. The maps, curves, schedule and table all follow it.

import { byId, element, folded, storedFigure } from "./text.js";
import { tierText } from "./tiers.js";

const KINDS = {
  control: "The plan",
  outcome: "Outcomes",
  state: "Compartments",
  flow: "Flows",
  value: "Regional values",
};

const areAlike = (one, other) => one.length === other?.length && one.every((value, i) => value === other[i]);

/** It opens on what was chosen `before`, in another view or for another plan, as far as that applies. */
export function openStore(atlas, arrays, before) {
  const kept = (key) => (areAlike(atlas[key], before?.atlas[key]) ? before : undefined);
  const step = kept("moments")?.atlas.frames[before.frame] ?? atlas.opening;
  const listeners = [];
  // Unless the plan names one, the page opens on the region where the sides' infections differ most.
  const [one = atlas.columns[0], other] = atlas.columns.filter((column) => column.leads);
  const ranking = one.values.map((value, i) => Math.abs(value - (other?.values[i] ?? 0)));
  const peopled = atlas.sides[0].people[0].some((people) => people > 1000);
  const named = (key) => atlas.layers.find((layer) => layer.key === key);
  const store = {
    atlas,
    layer: named(before?.layer.key) ?? named(atlas.opensOn) ?? atlas.layers[0],
    group: kept("groups")?.group ?? 0,
    // People who move soon outnumber those at the start.
    rate: kept("ids")?.rate ?? (peopled && atlas.ids.length > 1 && !atlas.moving),
    log: false,
    keptLog: named(before?.layer.key) && kept("ids")?.log,
    view: kept("ids")?.view,
    frame: atlas.frames.findLastIndex((own) => own <= step),
    region:
      kept("ids")?.region ?? atlas.opensIn ?? ranking.reduce((best, value, i) => (value > ranking[best] ? i : best), 0),
    /** Calls back now, and whenever one of these choices changes. */
    watch(keys, callback) {
      listeners.push({ keys, callback });
      callback();
    },
    set(changes) {
      Object.assign(store, changes);
      for (const { keys, callback } of listeners) if (keys.some((key) => key in changes)) callback();
    },
    series: (layer) => layer.sides.flatMap((own, side) => (own ? [seriesOf(store, arrays, layer, side)] : [])),
    /** The series of the plan that the page is about, if that has this layer. */
    own: (layer) => store.series(layer).find((series) => series.position === atlas.main),
  };
  return store;
}

function seriesOf(store, arrays, layer, position) {
  const { arrays: views, links } = layer.sides[position];
  const side = store.atlas.sides[position];
  const array = arrays[views[store.group] ?? views[0]];
  const people = side.people[store.group] ?? side.people[0];
  const perHead = (frame, place) => (people[place] > 0 ? (1e5 * array.at(frame, place)) / people[place] : Number.NaN);
  const at = store.rate && layer.counted ? perHead : array.at;
  const names = store.atlas.names;
  const name = (place) => (links ? links[place].map((end) => names[end]).join(" → ") : names[place]);
  const text = (value) => (layer.tiers ? tierText(layer.tiers, value) : storedFigure(value, array.rounded));
  return { ...array, at, side, position, links, name, text: (...where) => text(at(...where)) };
}

/** The chosen quantity, with its unit. */
export function quantity({ layer, rate, group, atlas }) {
  const whose = group && layer.kind !== "value" ? atlas.groups[group - 1] : "";
  const averaged = !group && layer.kind === "control" && atlas.groups.length > 1 ? layer.groups : "";
  const measure = rate && layer.counted ? "per 100,000 people at the start" : "";
  return [layer.label, whose, averaged, layer.unit, measure].filter(Boolean).join(", ");
}

export function bindChoices(store) {
  const { layers, groups } = store.atlas;
  for (const [kind, label] of Object.entries(KINDS)) {
    const options = layers.filter((layer) => layer.kind === kind).map((layer) => new Option(layer.label, layer.key));
    if (options.length) byId("layer").append(element("optgroup", { label }, ...options));
  }
  byId("group").append(...["Everyone", ...groups].map((name, i) => new Option(name, i)));
  const on = (id, changes) => byId(id).addEventListener("change", (event) => store.set(changes(event.target.value)));
  on("layer", (key) => ({ layer: layers.find((layer) => layer.key === key) }));
  on("group", (value) => ({ group: Number(value) }));
  on("measure", (value) => ({ rate: value === "rate" }));
  on("scale", (value) => ({ log: value === "log" }));
  store.watch(["layer", "rate", "log"], () => {
    byId("layer").value = store.layer.key;
    byId("group").value = store.group;
    byId("scale").parentElement.hidden = !store.atlas.map || Boolean(store.layer.tiers);
    byId("measure").parentElement.hidden = !store.layer.counted;
    byId("measure").value = store.rate ? "rate" : "count";
    byId("scale").value = store.log ? "log" : "linear";
  });
  bindSearch(store);
}

function bindSearch(store) {
  const { ids, names } = store.atlas;
  const [input, keys] = [byId("search"), names.map(folded)];
  const matches = () => {
    const wanted = folded(input.value);
    const all = wanted ? [...ids.keys()] : [];
    const exact = [ids.indexOf(input.value.trim()), names.indexOf(input.value), keys.indexOf(wanted)];
    return [...new Set([...exact.filter((i) => i >= 0), ...all.filter((i) => keys[i].includes(wanted))])];
  };
  input.addEventListener("input", () => {
    input.setCustomValidity("");
    const offered = matches().slice(0, 20);
    byId("matches").replaceChildren(...offered.map((i) => new Option(ids[i], names[i])));
  });
  input.addEventListener("change", () => {
    const [region] = matches();
    if (region !== undefined) store.set({ region, sought: region });
    else if (input.value) input.setCustomValidity("No region has this name or id.");
    input.reportValidity();
  });
}
