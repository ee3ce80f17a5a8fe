// The list of projects, and the form that starts one.

import { request, session, work } from "./api.js";
import {
  attempt,
  badge,
  cell,
  choice,
  field,
  filePicker,
  form,
  hint,
  numberCell,
  panel,
  problem,
  switcher,
  table,
  textBox,
  topBar,
} from "./controls.js";
import { html, redraw } from "./dom.js";
import { fixed, size, time } from "./format.js";
import { roleBadge } from "./release.js";

const MOST_VERSIONS = 5;

/** @param {HTMLElement} root */
export async function showProjects(root) {
  document.title = "Projects · Tallycard";
  const address = location.hash;
  redraw(root, [topBar(), problem("page")]);
  await attempt("page", async () => {
    /** @type {[ProjectEntry[], FileEntry[]]} */
    const [projects, files] = await Promise.all([
      request("GET", "/api/projects"),
      request("GET", "/api/files"),
    ]);
    if (location.hash !== address) return;
    const mayEdit = session.role !== "approver";
    const none = mayEdit
      ? "There is no project yet. Start one from a file of accounts."
      : "You have been given no project yet.";
    const list = projects.length
      ? projects.map((project) => projectPanel(project, mayEdit))
      : html("p", { class: "empty" }, none);
    const page = html(
      "main",
      { class: "projects" },
      html("h1", {}, "Projects"),
      html("div", { class: "stack" }, list),
      mayEdit && newProject(files),
    );
    redraw(root, [topBar(), problem("page"), page]);
  });
}

/** @param {ProjectEntry} project @param {boolean} mayEdit */
function projectPanel(project, mayEdit) {
  const drafts = project.drafts.map((draft) =>
    html(
      "tr",
      {},
      cell(
        html("a", { href: `#/${project.name}/${draft.name}/${mayEdit ? "bins" : "release"}` }, draft.name),
        draft.fault ? html("small", { class: "bad" }, draft.fault) : !draft.has_card && badge("no card yet"),
      ),
      numberCell(draft.edits),
      cell(draft.fault ? "" : `${time(draft.saved)} by ${draft.saved_by}`),
    ),
  );
  const versions = project.versions
    .slice(0, MOST_VERSIONS)
    .map((version) =>
      html(
        "tr",
        {},
        cell(`Version ${version.number}`),
        cell(roleBadge(version)),
        numberCell(fixed(version.gini.development)),
        cell(version.published_by),
      ),
    );
  return panel(
    project.name,
    { tools: html("span", { class: "soft" }, project.source) },
    project.fault && html("p", { class: "problem" }, project.fault),
    html(
      "div",
      { class: "halves" },
      html(
        "div",
        {},
        table(["Draft", "#Edits", "Saved"], drafts),
        mayEdit && !project.fault && newDraft(project),
      ),
      html(
        "div",
        {},
        versions.length
          ? table(["Version", "Role", "#Dev. Gini", "Published by"], versions)
          : hint("No version is published yet."),
        project.versions.length > MOST_VERSIONS && hint("The earlier versions are under Release."),
      ),
    ),
  );
}

/** @param {ProjectEntry} project */
function newDraft(project) {
  const place = `draft of ${project.name}`;
  const name = textBox(place, "", { required: true });
  /** @type {[string, string][]} */
  const origins = [];
  for (const draft of project.drafts) origins.push([JSON.stringify(draft.name), `Draft ${draft.name}`]);
  for (const version of project.versions)
    origins.push([JSON.stringify(version.number), `Version ${version.number}`]);
  const origin = choice(`origin of ${project.name}`, origins, "");
  const start = () =>
    attempt(place, async () => {
      await work("POST", `/api/projects/${project.name}/drafts`, {
        name: name.value,
        origin: JSON.parse(origin.value),
      });
      location.hash = `#/${project.name}/${name.value}/bins`;
    });
  const controls = form(
    "row",
    start,
    field("Draft's name", name),
    field("From", origin),
    html("button", {}, "Start draft"),
  );
  return html("details", {}, html("summary", {}, "New draft"), controls, problem(place));
}

/** @param {FileEntry[]} files */
function newProject(files) {
  const name = textBox("project", "", { required: true, placeholder: "personal-loans" });
  /** @param {string} file */
  const suggestName = (file) => {
    name.value ||= file
      .split(".")[0]
      .toLowerCase()
      .replace(/[^a-z0-9]+/g, "-")
      .replace(/^-|-$/g, "");
  };
  const isSpec = (/** @type {FileEntry} */ file) => file.name.toLowerCase().endsWith(".toml");
  const tables = files.filter((file) => !isSpec(file));
  const data = filePicker("Data file", tables, "Choose a file", "new", suggestName);
  const spec = filePicker("Spec", files.filter(isSpec), "None", "new", suggestName);
  const join = filePicker("A table to join by id", tables, "None", "new");
  const performance = filePicker("Monthly performance", tables, "None", "new");
  const rejects = filePicker("Refused applications", tables, "None", "new");
  const query = html("textarea", {
    rows: 4,
    class: "code",
    placeholder: "SELECT * FROM accounts",
    disabled: !session.has_database,
  });
  const queryField = field(
    "Query",
    query,
    session.has_database
      ? "It runs on the configured database, read-only."
      : "No database is configured. Set TALLYCARD_DATABASE_URL, and start the workbench again.",
  );
  /** @param {string} kind */
  const showSource = (kind) => {
    data.element.hidden = kind !== "File";
    queryField.hidden = kind !== "Query";
  };
  showSource("File");
  const start = () =>
    attempt("new", async () => {
      const source = queryField.hidden ? { data: data.list.value } : { query: query.value };
      const others = {
        spec: spec.list.value,
        join: join.list.value,
        performance: performance.list.value,
        rejects: rejects.list.value,
      };
      await work("POST", "/api/new-project", { name: name.value, ...source, ...others });
      location.hash = `#/${name.value}/main/data`;
    });
  return panel(
    "New project",
    { tools: switcher(["File", "Query"], "File", showSource) },
    form(
      "stack padded",
      start,
      data.element,
      queryField,
      spec.element,
      html(
        "details",
        {},
        html("summary", {}, "More files"),
        html("div", { class: "stack" }, join.element, performance.element, rejects.element),
      ),
      field("Project's name", name, "Its versions are served under this name."),
      problem("new"),
      html("button", { class: "primary" }, "Start project"),
      hint(`CSV, Parquet, Excel, JSON or SAS, of up to ${size(session.max_upload)}.`),
    ),
  );
}
