"use strict";

// Names come from users' data, so they only ever enter the page as text.
const REFRESH_MILLISECONDS = 60000;
const STATES = {
  ok: ["✓ OK", "No sign of bias or wrong spread"],
  too_few: ["Too few cases", "It needs ten verified days"],
  biased: ["⚠ Biased", "Observations lean to one side"],
  underdispersed: ["⚠ Underdispersed", "Forecasts are too confident"],
  overdispersed: ["⚠ Overdispersed", "Forecasts are too wide"],
};
const byId = (id) => document.getElementById(id);
const view = new URLSearchParams(location.hash.slice(1));
let latestRefresh = 0;

async function load(path) {
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url);
  const body = await response.json();
  if (!response.ok) throw new Error(body.detail);
  return body;
}

function say(text) {
  byId("message").textContent = text;
  byId("message").hidden = !text;
}

function fillChoices(id, choices, chosen) {
  byId(id).replaceChildren(...choices.map(([value, label]) => new Option(label, value, false, value === chosen)));
}

function showCard(id, headline, detail, alarm = false) {
  const [first, second] = byId(id).querySelectorAll("dd");
  first.textContent = headline;
  second.textContent = detail;
  byId(id).classList.toggle("alarm", alarm);
}

function showFigure(id, figure) {
  const plot = byId(id);
  Plotly.purge(plot);
  plot.classList.toggle("empty", !figure);
  plot.textContent = figure ? "" : plot.dataset.empty;
  if (!figure) return;
  const layout = { ...figure.layout, dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom" };
  Plotly.newPlot(plot, figure.data, layout, { displayModeBar: false, responsive: true });
  if (id === "map") plot.on("plotly_click", (event) => choose("station", event.points[0].customdata));
}

function age(hours) {
  return hours < 48 ? `${hours.toFixed(1)} h old` : `${Math.round(hours / 24)} days old`;
}

function showCards(product) {
  const stale = product.status === "stale";
  if (product.age_hours === undefined) showCard("run", "None yet", "Post a run to see forecasts");
  else showCard("run", (stale ? "⚠ Stale: " : "") + age(product.age_hours), product.latest_init_time.replace("T", " ").replace(":00Z", " UTC"), stale);

  const state = product.calibration?.state ?? "too_few";
  showCard("calibration", ...STATES[state], state !== "ok" && state !== "too_few");

  if (product.count) {
    const raw = product.raw_crps === null ? "" : `Raw ensemble ${product.raw_crps.toFixed(2)}; `;
    const detail = `${raw}${product.count.toLocaleString("en")} cases`;
    showCard("skill", `${product.crps.toFixed(2)} ${product.unit}`, detail, product.crpss < 0);
  } else showCard("skill", "None yet", "Post observations to see scores");

  const active = product.models.find((model) => model.active);
  if (active) showCard("active", `Version ${active.version}`, active.method);
  else showCard("active", "⚠ None", "Promote a version", true);
}

function showStations({ troubled = [], flagged = 0, observed }) {
  const count = (state) => troubled.filter((each) => each.state === state).length;
  const counts = ["suspect", "silent"].filter(count).map((state) => `${count(state)} ${state}`);
  const detail = `${flagged.toLocaleString("en")} flagged cases left out`;
  if (!observed) showCard("reports", "None yet", "No station has reported");
  else showCard("reports", counts.length ? `⚠ ${counts.join(", ")}` : "✓ All report", detail, counts.length > 0);

  byId("troubled").hidden = !observed || !troubled.length;
  const body = byId("troubled").querySelector("tbody");
  body.replaceChildren();
  const suspectFirst = troubled.toSorted((a, b) => b.state.localeCompare(a.state));
  for (const { station, state, reason } of suspectFirst) {
    const row = body.insertRow();
    for (const text of [station, state, reason]) row.insertCell().textContent = text;
  }
}

function showProduct(product) {
  showCards(product);
  showStations(product);
  byId("unit").textContent = product.unit;
  if (document.activeElement !== byId("threshold")) byId("threshold").value = product.threshold ?? "";
  fillChoices("thresholds", product.thresholds.map((value) => [value, value]));
  const limit = product.threshold === undefined ? "the threshold" : `${product.threshold} ${product.unit}`;
  byId("map-title").textContent = `Highest chance of exceeding ${limit} in the last run`;
  const chance = (p) => (p === null ? "no forecast" : `${(100 * p).toFixed(0)} %`);
  const stations = (product.stations ?? []).map(([name, p]) => [name, `${name} (${chance(p)})`]);
  fillChoices("station", stations.length ? stations : [["", "a station"]], product.station);
  byId("station").disabled = !stations.length;
  for (const id of ["map", "fan", "pit", "history"]) showFigure(id, product[id]);

  byId("models").replaceChildren();
  for (const { version, active, method, created_at, manifest } of product.models) {
    const row = byId("models").insertRow();
    const cells = [active ? `${version} (active)` : version, method, created_at.slice(0, 10)];
    cells.push(manifest.training_cases?.toLocaleString("en"), manifest.last_init_time?.slice(0, 10));
    for (const text of cells) row.insertCell().textContent = text;
  }
}

async function refresh() {
  const mine = ++latestRefresh;
  const main = document.querySelector("main");
  try {
    const names = (await load("v1/products")).products.map((product) => product.name);
    if (!names.length) return say("There are no products yet. Make one with “aftercast train”, or try “aftercast demo”.");
    const name = names.includes(view.get("product")) ? view.get("product") : names[0];
    fillChoices("product", names.map((each) => [each, each]), name);
    byId("controls").hidden = false;
    const query = new URLSearchParams([...view].filter(([key]) => key === "threshold" || key === "station"));
    const product = await load(`dashboard/${name}?${query}`);
    if (mine !== latestRefresh) return;
    main.hidden = false;
    main.classList.remove("outdated");
    showProduct(product);
    say("");
  } catch (error) {
    main.classList.add("outdated");
    say(`This page could not be updated, so what it shows may be out of date: ${error.message}`);
  }
}

function choose(key, value) {
  if (key === "product") for (const other of ["threshold", "station"]) view.delete(other);
  if (value === "") view.delete(key);
  else view.set(key, value);
  history.replaceState(null, "", `#${view}`);
  refresh();
}

for (const key of ["product", "threshold", "station"]) {
  byId(key).addEventListener("change", (event) => choose(key, event.target.value));
}
refresh();
setInterval(refresh, REFRESH_MILLISECONDS);
