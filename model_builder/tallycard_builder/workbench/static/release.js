// Publishing a version, promoting it, and scoring a file with it.

import { work } from "./api.js";
import {
  attempt,
  badge,
  button,
  cell,
  choice,
  field,
  filePicker,
  form,
  hint,
  meter,
  numberCell,
  panel,
  problem,
  scroll,
  table,
  textBox,
  tick,
} from "./controls.js";
import { html } from "./dom.js";
import { capitalised, counted, fixed, number, percent, time } from "./format.js";
import { notePromotion } from "./headline.js";

/** What outlives a redraw. @type {{ of: string, said: string, reported: string, promoting: Maybe, scored: ScoredFile | null, file: string, group: number }} */
const shown = { of: "", said: "", reported: "", promoting: null, scored: null, file: "", group: 0 };

/** @param {VersionEntry} version */
export function roleBadge({ role, fault }) {
  if (fault) return html("span", { title: fault }, badge("Damaged", "bad"));
  return badge(
    capitalised(role || "earlier"),
    role.startsWith("live") ? "good" : role === "held" ? "warn" : "",
  );
}

/** @param {Context} context @param {ReleaseView} view */
export function releaseScreen(context, view) {
  if (shown.of !== context.path)
    Object.assign(shown, { of: context.path, said: "", reported: "", promoting: null, scored: null });
  const left = scroll(
    "release",
    publishPanel(context, view),
    versionPanel(context, view),
    view.history.length > 0 && historyPanel(view.history),
  );
  left.classList.add("stack");
  return [left, scorePanel(context, view)];
}

/** @param {Context} context @param {ReleaseView} view */
function publishPanel(context, view) {
  const why = textBox("publish note", "", { placeholder: "What this version is for" });
  const publish = () =>
    attempt("publish", async () => {
      const answer = await work("POST", `${context.path}/publish`, {
        revision: context.state.revision,
        why: why.value,
      });
      shown.said = answer.is_new
        ? `Version ${answer.version} is published. It answers no one until it is promoted.`
        : `Version ${answer.version} already has this card, so none was added.`;
      await context.reload();
    });
  const report = () =>
    attempt("publish", async () => {
      await work("POST", `${context.path}/report`, { revision: context.state.revision });
      shown.reported = context.state.revision;
      context.redraw();
      open(`${context.path}/report.html`);
    });
  const tools = [
    context.mayEdit &&
      (shown.reported === context.state.revision
        ? html(
            "a",
            { class: "button", href: `${context.path}/report.html`, target: "_blank", key: "report" },
            "Open the report",
          )
        : button("Make the report", report, {
            key: "report",
            title: "It shows the holdout, which is counted",
          })),
    html("a", { class: "button", href: `${context.path}/spec.toml`, download: "spec.toml" }, "Download spec"),
  ];
  const critical = view.findings.map((finding) =>
    html("li", {}, html("p", {}, badge("Critical", "bad"), finding.text)),
  );
  return panel(
    `Draft ${context.draft}`,
    { tools },
    critical.length > 0 && [
      html("ul", { class: "findings" }, critical),
      hint(
        "Mend each of these, or accept it with a note under ",
        html("a", { href: context.link("card") }, "Card"),
        ".",
      ),
    ],
    context.mayEdit
      ? form(
          "row padded",
          publish,
          field("Note", why),
          html("button", { class: "primary", key: "publish" }, "Publish a version"),
        )
      : hint("An analyst publishes a draft as a version, which you can then promote."),
    problem("publish"),
    shown.said && html("p", { class: "success", role: "status" }, shown.said),
  );
}

/** @param {Context} context @param {ReleaseView} view */
function versionPanel(context, view) {
  if (!view.versions.length)
    return panel("Versions", {}, html("p", { class: "empty" }, "No version is published yet."));
  const rows = view.versions.map((version) => {
    const address = `/api/projects/${context.project}/versions/${version.number}`;
    const ask = () => {
      shown.promoting = shown.promoting === version.number ? null : version.number;
      context.redraw();
    };
    const actions = !version.fault && [
      version.has_report && html("a", { href: `${address}/report.html`, target: "_blank" }, "Report"),
      version.role !== "live" &&
        button("Promote", ask, {
          key: `promote ${version.number}`,
          disabled: version.why_not_promote !== null,
          title: version.why_not_promote,
          "aria-label": `Promote version ${version.number}`,
        }),
    ];
    return [
      html(
        "tr",
        {},
        cell(html("b", {}, version.number)),
        cell(roleBadge(version)),
        numberCell(fixed(version.gini.development)),
        numberCell(fixed(version.gini.holdout)),
        cell(
          html("div", {}, version.published_by && `${version.published_by}, ${time(version.published)}`),
          html("small", {}, version.why),
        ),
        html("td", { class: "actions" }, actions),
      ),
      shown.promoting === version.number &&
        html("tr", { class: "opened" }, html("td", { colspan: 6 }, promotion(context, version, address))),
    ];
  });
  return panel("Versions", {}, table(["No.", "Role", "#Dev. Gini", "#Holdout", "Published", ""], rows));
}

/** @param {Context} context @param {VersionEntry} version @param {string} address */
function promotion(context, version, address) {
  const why = textBox("promotion note", "", { placeholder: "Such as the committee's decision" });
  const force = tick("force", false);
  const promote = () =>
    attempt("promote", async () => {
      const { warnings } = await work("POST", `${address}/promote`, { why: why.value, force: force.checked });
      notePromotion();
      Object.assign(shown, {
        promoting: null,
        said: [`Version ${version.number} is live.`, ...warnings].join(" "),
      });
      await context.reload();
    });
  return [
    form(
      "row",
      promote,
      field("Why it goes live", why),
      html("button", { class: "primary" }, `Make version ${version.number} live`),
    ),
    html("label", { class: "inline" }, force, "Force it, even if the live version's callers would break"),
    problem("promote"),
  ];
}

/** @param {HistoryEntry[]} history */
function historyPanel(history) {
  const rows = history.map((entry) =>
    html(
      "tr",
      {},
      html("td", { class: "unbroken soft" }, time(entry.time)),
      cell(entry.who),
      cell(
        html("div", {}, entry.what),
        html("small", {}, [entry.why, ...entry.warnings].filter(Boolean).join(" ")),
      ),
    ),
  );
  return panel("History", {}, table(["When", "Who", "What"], rows));
}

/** @param {Context} context @param {ReleaseView} view */
function scorePanel(context, view) {
  const versions = view.versions.filter(({ fault }) => !fault);
  if (!versions.length)
    return panel(
      "Score accounts",
      {},
      html("p", { class: "empty" }, "Publish a version, and you can score a file with it here."),
    );
  const version = choice(
    "version",
    versions.map(({ number }) => String(number)),
    String(shown.scored?.version),
  );
  const file = filePicker("Accounts", view.files, "The project's data", "score");
  if (shown.scored) file.list.value = shown.file;
  const month = textBox("month", shown.scored?.as_of, { class: "medium", placeholder: "The latest" });
  const score = () =>
    attempt("score", async () => {
      const body = { file: file.list.value, as_of: month.value };
      Object.assign(shown, {
        scored: await work("POST", `/api/projects/${context.project}/versions/${version.value}/scores`, body),
        file: body.file,
        group: 0,
      });
      await context.reload();
    });
  const controls = form(
    "row padded scoring",
    score,
    field("Version", version),
    file.element,
    versions.some(({ is_monthly }) => is_monthly) && field("Month", month),
    html("button", { key: "score" }, "Score"),
  );
  const download =
    shown.scored &&
    html(
      "a",
      {
        class: "button",
        href: `/api/projects/${context.project}/scores/${shown.scored.id}`,
        download: "scores.csv",
      },
      "Download all",
    );
  return panel(
    "Score accounts",
    { class: "fills", tools: download },
    controls,
    problem("score"),
    shown.scored && scroll("scores", scores(context, shown.scored)),
  );
}

/** @param {Context} context @param {ScoredFile} scored */
function scores(context, scored) {
  const most = Math.max(...scored.groups.map(({ accounts }) => accounts));
  const groups = scored.groups.map((group, at) => {
    const choose = () => {
      shown.group = at;
      context.redraw();
    };
    return html(
      "tr",
      { "aria-current": at === shown.group && "true" },
      cell(button(group.name, choose, { class: "quiet", key: `group ${at}` })),
      cell(group.action),
      html("td", { class: "third" }, meter(group.accounts / most, "thick")),
      [number(group.accounts), percent(group.accounts / scored.accounts), percent(group.expected)].map(
        (text) => numberCell(text),
      ),
    );
  });
  const warnings = scored.warnings.map(({ kind, column, accounts }) =>
    html(
      "tr",
      {},
      cell(badge(capitalised(kind.replaceAll("_", " ")), "warn")),
      cell(column),
      numberCell(number(accounts)),
    ),
  );
  const group = scored.groups[shown.group];
  const accounts = group.rows.map(({ id, score, pd, decision, remark }) =>
    html(
      "tr",
      {},
      html("td", { class: "unbroken" }, id),
      numberCell(number(score)),
      numberCell(percent(pd, 2)),
      html("td", { class: "unbroken" }, decision),
      html("td", { class: "name", title: remark }, html("span", {}, remark)),
    ),
  );
  return [
    hint(
      `${counted(scored.accounts, "account")} of ${scored.source}, scored with version ${scored.version}${scored.as_of ? ` as of ${scored.as_of}` : ""}.`,
    ),
    scored.widespread.length > 0 &&
      html(
        "p",
        { class: "problem" },
        html("b", {}, "This data may have been misread. Check it before you use the scores. "),
        scored.widespread.join(" "),
      ),
    scored.errors.map((error) => html("p", { class: "problem" }, error)),
    warnings.length > 0 && table(["Warning", "Column", "#Accounts"], warnings, "warnings"),
    table(["Bucket", "Action", "", "#Accounts", "#Share", "#In development"], groups, "buckets"),
    html(
      "h3",
      { class: "padded" },
      `${group.name}: ${group.rows.length < group.accounts ? `the first ${group.rows.length} accounts` : counted(group.accounts, "account")}`,
    ),
    table(["Account", "#Score", "#PD", "Decision", "First reason"], accounts, "accounts"),
  ];
}
