// The data: its columns and their roles, one column's distribution, the population and findings.

import {
  button,
  cell,
  choice,
  editable,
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
import { outcomePanel, readingPanel, samplePanel, segmentPanel, sqlPanel, windowPanel } from "./data-settings.js";
import { chart, html, redraw, svg } from "./dom.js";
import { aroundFindings, isBlocking } from "./findings.js";
import { brief, capitalised, counted, fixed, number, percent, rate } from "./format.js";
import { axisPercent, label, line, scale, verticalAxis } from "./plot.js";
import { Sorting } from "./sorting.js";

/** @type {[string, string][]} */
const ROLES = [
  ["candidate", "Candidate"],
  ["exclude", "Excluded"],
  ["protected", "Protected"],
  ["id", "Id"],
  ["date", "Date"],
  ["weight", "Weight"],
];

const IV_TIP = "Information value in development. For a monthly column, that of its best window";

const UNREAD = {
  reading: [],
  rows: 0,
  columns: [],
  iv: {},
  values: {},
  flow: [],
  findings: [],
  months: [],
  by_month: {},
  rolls: null,
  windows: {},
};

const listing = { search: "", column: "", sorting: new Sorting() };

/** @param {Context} context @param {DataView} view */
export function dataScreen(context, view) {
  if (view.fault) view = { ...view, ...UNREAD };
  const settings = editable(
    context.mayEdit,
    outcomePanel(context, view),
    windowPanel(context, view),
    sqlPanel(context, view, "derive", "Derived columns", "balance / credit_limit"),
    sqlPanel(context, view, "exclusions", "Exclusions", "is_staff = 1"),
    sqlPanel(context, view, "not_scored", "Not scored", "months_on_book < 3"),
    samplePanel(context, view),
    segmentPanel(context, view),
    readingPanel(context, view),
  );
  const selected =
    view.columns.find(({ name }) => name === listing.column) ??
    view.columns.find(({ name, bars }) => bars.length > 2 && roleOf(view.spec, name) === "candidate") ??
    view.columns[0];
  const flow = view.flow.map((step) =>
    html(
      "tr",
      {},
      cell(capitalised(step.name)),
      numberCell(number(step.rows)),
      numberCell(step.bad_rate !== null && rate(step.bad_rate)),
    ),
  );
  const columns = [
    scroll("settings", settings),
    html("div", { class: "stack middle" }, columnPanel(context, view, selected), view.rolls && rollRates(view.rolls)),
    scroll(
      "facts",
      selected && distribution(context, view, selected),
      aroundFindings(
        context,
        view.findings,
        flow.length > 0 &&
          panel("Population", {}, table(["Step", "#Accounts", "#Bad rate"], flow), hint(view.outcome)),
      ),
    ),
  ];
  columns[0].classList.add("stack");
  columns[2].classList.add("stack");
  return [!context.state.headline && nextStep(context, view), columns];
}

/** @param {Context} context @param {DataView} view */
function nextStep(context, view) {
  const build = async () => {
    if (await context.edit({ op: "build" }, "build")) location.hash = context.link("bins");
  };
  const critical = view.findings.filter(isBlocking).length;
  const reveal = () => document.querySelector(".panel.critical")?.scrollIntoView();
  const words = view.outcome
    ? `${view.outcome} Check the columns' roles, and then build the card.`
    : "Say what a bad account is, under Outcome. You can then build the automatic card.";
  return html(
    "div",
    { class: "next-step" },
    html("p", {}, words),
    critical > 0 && button(counted(critical, "critical finding"), reveal, { class: "alarm" }),
    button("Build the card", build, { class: "primary", disabled: !(view.outcome && context.mayEdit) }),
    problem("build"),
  );
}

/** @param {SpecDocument} spec @param {string} name */
function roleOf({ data = {}, panel: months = {} }, name) {
  if (data.target === name) return "target";
  if (months.period === name) return "month";
  return ROLES.find(([role]) => [data[role]].flat().includes(name))?.[0] ?? "candidate";
}

/** @param {Context} context @param {DataView} view @param {Profile | undefined} selected */
function columnPanel(context, view, selected) {
  const ivs = new Map(Object.entries(view.iv));
  for (const [column, windows] of Object.entries(view.windows)) {
    const known = Object.keys(windows).flatMap((name) => ivs.get(name) ?? []);
    if (known.length) ivs.set(column, Math.max(...known));
  }
  /** @param {Profile} column */
  const row = (column) => {
    const { name } = column;
    const role = roleOf(view.spec, name);
    const open = () => {
      listing.column = name;
      context.redraw();
    };
    const setRole = (/** @type {string} */ chosen) =>
      context.edit({ op: "role", name, role: chosen }, "roles");
    const isFixed = role === "target" || role === "month";
    const aside = role === "candidate" && column.set_aside && `Set aside: it ${column.set_aside}`;
    const holds =
      capitalised(column.holds) +
      (Object.hasOwn(view.spec.derive ?? {}, name) ? ", derived" : "") +
      (Object.hasOwn(view.windows, name)
        ? `, monthly, with ${counted(Object.keys(view.windows[name]).length, "window")}`
        : "");
    const about = aside || holds;
    return html(
      "tr",
      { "aria-current": column === selected && "true", class: aside || role === "exclude" ? "out" : null },
      html(
        "td",
        { class: "name" },
        button(name, open, { class: "link", key: `column ${name}`, title: name }),
        html("small", { class: column.fault && "bad", title: column.fault ?? about }, column.fault ?? about),
      ),
      numberCell(column.missing ? percent(column.missing / column.rows) : ""),
      numberCell(ivs.has(name) && fixed(ivs.get(name), 3)),
      cell(
        isFixed
          ? html("b", { class: "fixed-role" }, capitalised(role))
          : choice(
              `role of ${name}`,
              ROLES,
              role,
              { class: role, "aria-label": `Role of ${name}`, disabled: !context.mayEdit },
              setRole,
            ),
      ),
    );
  };
  /** @type {{ title: string, tip: string, value: (column: Profile) => Maybe }[]} */
  const figures = [
    { title: "Missing", tip: "The share of rows with no value", value: ({ missing }) => missing },
    { title: "IV", tip: IV_TIP, value: ({ name }) => ivs.get(name) ?? null },
  ];
  const show = () => redraw(body, content());
  /** @returns {HTMLElement} */
  const content = () => {
    const wanted = listing.search.trim().toLowerCase();
    const shown = view.columns.filter(({ name }) => name.toLowerCase().includes(wanted));
    const headings = html(
      "tr",
      {},
      listing.sorting.heading("Column", show),
      figures.map(({ title, tip }) => listing.sorting.heading(title, show, tip)),
      html("th", { scope: "col" }, "Role"),
    );
    const rows = listing.sorting.sorted(shown, figures).map(row);
    return html("table", { class: "columns" }, html("thead", {}, headings), html("tbody", {}, rows));
  };
  const body = scroll("columns", view.columns.length > 0 && content());
  const search = textBox("search columns", listing.search, {
    placeholder: "Search",
    "aria-label": "Search the columns",
    class: "search",
  });
  search.addEventListener("input", () => {
    listing.search = search.value;
    show();
  });
  const title = [
    html("span", { class: "title", title: view.reading.join("; ") }, view.source),
    html("small", {}, `${counted(view.rows, "row")}, ${counted(view.columns.length, "column")}`),
  ];
  return panel(
    title,
    { class: "fills", tools: search },
    view.fault && html("p", { class: "problem" }, view.fault),
    problem("roles"),
    body,
  );
}

/** They show which level of arrears seldom cures, and so should count as bad. @param {RollRates} rolls */
function rollRates({ levels, months, counts, same_or_worse: sameOrWorse }) {
  const rows = counts.map((later, at) => {
    const cases = later.reduce((sum, count) => sum + count, 0);
    const shares = later.map((count) => {
      const element = html("td", { class: "number above" }, count > 0 && percent(count / cases, 0));
      element.style.setProperty("--strength", `${(40 * count) / cases}%`);
      return element;
    });
    return (
      cases > 0 &&
      html("tr", {}, cell(levels[at]), numberCell(number(cases)), shares, numberCell(at > 0 && percent(sameOrWorse[at], 0)))
    );
  });
  const headings = ["From", "#Cases", ...levels.map((level) => `#To ${level}`), "#Not better"];
  const about = html("small", {}, `Worst arrears in ${counted(months, "month")}, and in the next ${months}`);
  return panel("Roll rates", { tools: about }, scroll("rolls", table(headings, rows, "rolls")));
}

/** A monthly column's windows, each of which can be offered. @param {Context} context @param {DataView} view @param {string} column */
function windowList(context, view, column) {
  const ivs = new Map(Object.entries(view.iv));
  const windows = new Map(Object.entries(view.windows)).get(column) ?? {};
  const rows = Object.entries(windows).map(([name, meaning]) => {
    const box = tick(`offer ${name}`, !view.spec.data?.exclude?.includes(name), {}, (offered) =>
      context.edit({ op: "offer", names: [name], offered }, "offers"),
    );
    return html(
      "tr",
      {},
      cell(html("label", { class: "inline" }, box, name), html("small", {}, meaning)),
      numberCell(fixed(ivs.get(name), 3)),
    );
  });
  return rows.length > 0 && [problem("offers"), editable(context.mayEdit, table(["History window", "#IV"], rows, "offers"))];
}

/** @param {Context} context @param {DataView} view @param {Profile} column */
function distribution(context, view, column) {
  const bars = [...column.bars, ...(column.missing ? [{ label: "missing", rows: column.missing }] : [])];
  const most = Math.max(...bars.map(({ rows }) => rows));
  const spread = column.statistics;
  const statistics =
    spread &&
    html(
      "dl",
      { class: "statistics" },
      ["min", "p25", "median", "mean", "p75", "max"].map((key) =>
        html("div", {}, html("dt", {}, key), html("dd", {}, brief(spread[key]))),
      ),
    );
  const rows = bars.map((bar) => [
    html("span", { title: bar.label }, bar.label),
    meter(bar.rows / most, "thick"),
    html("span", {}, percent(bar.rows / column.rows)),
  ]);
  const series = new Map(Object.entries(view.by_month)).get(column.name) ?? [];
  return panel(
    html("span", { class: "title", title: column.name }, column.name),
    { tools: column.distinct !== null && html("small", {}, counted(column.distinct, "distinct value")) },
    statistics,
    rows.length
      ? html("div", { class: "histogram" }, rows)
      : hint("Identifiers and free text are counted, and not shown."),
    column.notes.map((note) => hint(note)),
    view.months.length > 1 && series.map((one) => overMonths(view.months, one)),
    windowList(context, view, column.name),
  );
}

/** @param {string[]} months @param {Series} series */
function overMonths(months, { title, values, is_share: isShare }) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return null;
  const drawing = chart("by-month", title, (width, height) => {
    const frame = { left: 54, right: width - 16, top: 8, bottom: height - 24 };
    const x = scale(0, months.length - 1, frame.left, frame.right);
    const { y, lines } = verticalAxis(
      frame,
      Math.min(...known),
      Math.max(...known),
      isShare ? axisPercent : brief,
    );
    return [
      lines,
      line(
        values.map((value, at) => (value === null ? null : [x(at), y(value)])),
        "development",
      ),
      values.map(
        (value, at) =>
          value !== null &&
          svg(
            "circle",
            { class: "dot development", cx: x(at), cy: y(value), r: 2.5 },
            svg("title", {}, `${months[at]}: ${isShare ? percent(value) : brief(value)}`),
          ),
      ),
      label(frame.left, height - 7, months[0], "start"),
      label(frame.right, height - 7, months.at(-1), "end"),
    ];
  });
  return html("figure", {}, html("figcaption", {}, `${title}, over time`), drawing);
}
