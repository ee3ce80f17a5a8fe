// The console: choose a model, score an account or a file, and watch drift.

import { showDrift } from "./drift.js";
import { markWrong, readForm, showForm } from "./form.js";
import { improvement } from "./improve.js";
import { breakable, byId, call, element, get, percent, start, table, within } from "./shared.js";
import { pathOf, roleOf, showRoles } from "./versions.js";

const REFRESH_MILLISECONDS = 3000;
const MEDIA_TYPES = {
  tsv: "text/tab-separated-values",
  ndjson: "application/x-ndjson",
  jsonl: "application/x-ndjson",
  json: "application/json",
  parquet: "application/vnd.apache.parquet",
  arrow: "application/vnd.apache.arrow.file",
  feather: "application/vnd.apache.arrow.file",
  xlsx: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
};

let models = [];
// The version on show. Requests are pinned to it, so an answer always matches the printed card.
let shown = null;

const option = (value, text = value) => element("option", { value }, text);
const reporting = (task) => () => task().then(
  () => { byId("fault").textContent = ""; },
  (error) => { byId("fault").textContent = error.message; });

async function loadModels() {
  ({ models } = await get("v1/models"));
  if (!models.length) throw new Error("No version is live yet. Promote one with tallycard promote, and reload.");
  byId("model").replaceChildren(...models.map((model) => option(model.name)));
  await chooseModel();
}

const chosenModel = () => models.find((model) => model.name === byId("model").value);

function showVersions(model, chosen) {
  byId("version").replaceChildren(...model.versions.map((n) => option(n, `${n} (${roleOf(model, n)})`)));
  byId("version").value = model.versions.includes(chosen) ? chosen : model.version;
  showRoles(model);
}

async function chooseModel() {
  showVersions(chosenModel(), null);
  await chooseVersion();
}

// Roles change while the page is open, as someone promotes or rolls back.
async function refresh() {
  const latest = (await get("v1/models")).models;
  const [before, chosen] = [chosenModel(), Number(byId("version").value)];
  models = models.map((model) => latest.find(({ name }) => name === model.name) ?? model);
  if (JSON.stringify(chosenModel()) !== JSON.stringify(before)) {
    showVersions(chosenModel(), chosen);
    if (Number(byId("version").value) !== chosen) await chooseVersion();
  }
  await refreshDrift();
}

async function chooseVersion() {
  const chosen = () => pathOf(byId("model").value, byId("version").value);
  const path = chosen();
  const details = await get(path);
  if (path !== chosen()) return;
  shown = { path, details };
  byId("about").textContent = `${details.table.length} characteristics · ${details.engine} engine · ` +
    `card ${details.checksum.slice(0, 12)}`;
  showForm(details);
  byId("answer").replaceChildren(element("p", { class: "soft" }, "Press Score to see the points and reasons."));
  byId("bulk-answer").replaceChildren();
  showCard(details);
  await refreshDrift();
}

function showCard(details) {
  const base = details.base_points === null ? "" : `Base points: ${details.base_points}. `;
  byId("rules").textContent = base + details.rules.join(" ");
  const tile = (title, headings, rows, kind = "numbers") =>
    element("div", { class: kind }, element("h3", {}, breakable(title)), table(headings, rows));
  const tiles = details.table.map((each) => tile(within(each.segment, each.characteristic), ["Bin", "Bad rate", "Points"],
    each.bins.map((bin) => [bin.label, bin.unseen ? "not seen" : percent(bin.bad_rate), bin.points])));
  if (details.segments.length) {
    tiles.unshift(tile("Segments", ["Segment", "Base points", "Cutoff"], details.segments.map((each) =>
      [`${each.name}: ${each.when}`, each.base_points, each.cutoff ?? ""])));
  }
  if (details.derived.length) {
    tiles.push(tile("Derived columns", ["Column", "Definition"],
      details.derived.map((each) => [breakable(each.name), each.definition]), "words"));
  }
  if (details.buckets.length) {
    tiles.push(tile("Risk buckets", ["Bucket", "Bad rate", "Worst score"], details.buckets.map((each) =>
      [each.action ? `${each.name}: ${each.action}` : each.name, percent(each.bad_rate), each.worst_score ?? ""])));
  }
  byId("tables").replaceChildren(...tiles);
}

async function refreshDrift() {
  const asked = shown;
  if (!asked) return;
  const source = chosenModel().shadow === asked.details.version ? "?source=shadow" : "";
  const stability = await get(`${asked.path}/stability${source}`);
  if (asked === shown) showDrift(stability);
}

async function scoreAccount(event) {
  event.preventDefault();
  let wrong = [];
  try {
    const [path, body] = [shown.path, JSON.stringify(readForm())];
    const response = await call(`${path}/score`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body,
    });
    byId("answer").replaceChildren(...answer(await response.json(), improvement(path, body)));
  } catch (error) {
    wrong = error.errors ?? [];
    const lines = wrong.length ? wrong.map((each) => `${each.field}: ${each.message}`) : [error.message];
    byId("answer").replaceChildren(list("ul", lines, { class: "fault" }));
  }
  markWrong(wrong);
  byId("answer").scrollIntoView({ block: "nearest" });
}

const list = (tag, lines, attributes = {}) =>
  element(tag, attributes, lines.map((line) => element("li", {}, line)));

function answer(result, whatWouldPass) {
  const pair = (name, value, attributes = {}) =>
    (value === null ? null : element("div", {}, element("dt", {}, breakable(name)), element("dd", attributes, value)));
  if (result.not_scored) {
    return [element("dl", { class: "headline" }, pair("Not scored", result.not_scored, { id: "not-scored" }))];
  }
  const reasons = result.reasons.map((each) =>
    [`${each.text} `, element("span", { class: "soft" }, `${each.code}, points lost: ${each.points_lost}`)]);
  const warnings = result.warnings.map((each) => `${each.characteristic}: ${each.kind.replaceAll("_", " ")}`);
  return [
    element("dl", { class: "headline" },
      pair("Score", result.score, { id: "score" }),
      pair("Decision", result.decision, { class: result.decision }),
      pair("PD", result.pd === null ? null : percent(result.pd, 2)),
      pair("Segment", result.segment),
      pair("Bucket", result.bucket),
      pair("Action", result.action)),
    list("ul", warnings, { class: "watch" }),
    element("h3", {}, "Reasons"),
    reasons.length ? list("ol", reasons) : element("p", { class: "soft" }, "Nothing fell short."),
    ...(["refer", "decline"].includes(result.decision) ? [whatWouldPass] : []),
    element("h3", {}, "Points"),
    element("dl", { class: "points" }, pair("Base points", result.base_points),
      Object.entries(result.points).map(([name, points]) => pair(name, points))),
  ];
}

async function scoreFile(event) {
  event.preventDefault();
  const [file] = byId("file").files;
  const [, stem, ending] = file.name.match(/^(.*?)(?:\.(\w+))??(?:\.gz|\.zip)?$/i);
  const type = MEDIA_TYPES[ending?.toLowerCase()];
  const status = byId("bulk-answer");
  URL.revokeObjectURL(status.querySelector("a")?.href);
  status.textContent = "Scoring…";
  try {
    const response = await call(`${shown.path}/bulk?points=${byId("with-points").checked}`,
      { method: "POST", headers: { "Content-Type": type ?? "text/csv" }, body: file });
    const count = (name) => Number(response.headers.get(`X-Tallycard-${name}`)).toLocaleString("en");
    const download = `${stem}-scores.${type ? ending : "csv"}`;
    const link = element("a", { href: URL.createObjectURL(await response.blob()), download }, `Download ${download}`);
    status.replaceChildren(`${count("Rows")} rows, ${count("Errors")} in error. `, link);
  } catch (error) {
    status.replaceChildren(element("span", { class: "fault" }, error.message));
  }
}

byId("model").addEventListener("change", reporting(chooseModel));
byId("version").addEventListener("change", reporting(chooseVersion));
byId("score-form").addEventListener("submit", scoreAccount);
byId("bulk-form").addEventListener("submit", scoreFile);
setInterval(() => shown && !document.hidden && reporting(refresh)(), REFRESH_MILLISECONDS);
start(loadModels);
