// Two-way characteristics: a cross's grid and its bands, and the ways to add one.

import { crossable } from "./candidates.js";
import {
  badge,
  button,
  choice,
  editable,
  field,
  form,
  hint,
  panel,
  problem,
  scroll,
  textBox,
} from "./controls.js";
import { html } from "./dom.js";
import { counted, number, rate, signed, typedCuts } from "./format.js";

const MEANING = "A cell's points are added to those that its two columns give alone.";

/** A cross's points, cell by cell. @param {CardRow} cross @param {Grid} grid */
function crossGrid({ bins }, grid) {
  const most = Math.max(...bins.map(({ points }) => Math.abs(points)), 1);
  const cells = grid.bins.flat();
  const isShared = (/** @type {number} */ at) => cells.indexOf(at) !== cells.lastIndexOf(at);
  /** @param {number} at */
  const gridCell = (at) => {
    const { points } = bins[at];
    const { rows, bad_rate: badRate } = grid.figures[at];
    const element = html(
      "td",
      { class: points < 0 ? "below" : "above" },
      html("b", {}, Number.isInteger(points) ? signed(points, 0) : number(points)),
      isShared(at)
        ? html("small", {}, "Pooled")
        : [html("small", {}, counted(rows, "account")), html("small", {}, `${rate(badRate)} bad`)],
    );
    element.style.setProperty("--strength", `${(40 * Math.abs(points)) / most}%`);
    return element;
  };
  const heading = html(
    "tr",
    {},
    html("th"),
    grid.columns.map((label) => html("th", { scope: "col" }, label)),
  );
  const rows = grid.rows.map((label, row) =>
    html("tr", {}, html("th", { scope: "row" }, label), grid.bins[row].map(gridCell)),
  );
  return [
    html("table", { class: "cross" }, html("thead", {}, heading), html("tbody", {}, rows)),
    cells.some(isShared) && hint("Cells with too little evidence are pooled in one bin."),
  ];
}

/** The bins screen's editor, for a cross. @param {Context} context @param {CardRow} cross @param {Grid} grid */
export function crossEditor(context, cross, grid) {
  const { name } = cross;
  const tools = editable(
    context.mayEdit,
    button("Automatic bands", () => context.edit({ op: "bands", name }, "bins")),
    button("Drop the cross", () => context.edit({ op: "drop", name }, "bins")),
  );
  return panel(
    [html("span", { class: "title", title: name }, name), badge("Cross", "accent")],
    { class: "fills editor", tools },
    editable(
      context.mayEdit,
      grid.sides.map((side) => bands(context, name, side)),
    ),
    problem("bins"),
    scroll("grid", crossGrid(cross, grid), hint(MEANING)),
  );
}

/** @param {Context} context @param {string} name @param {Side} side */
function bands(context, name, { column, cuts, groups }) {
  const title = html("a", { class: "side", href: context.link("bins", { name: column }), title: column }, column);
  if (cuts) {
    const typed = textBox(
      `cuts of ${column}`,
      cuts.join(", "),
      { class: "code", "aria-label": `Cuts of ${column}` },
      (text) => context.submit({ op: "bands", name, column, cuts: typedCuts(text) }, "bins"),
    );
    return html("div", { class: "bar" }, title, html("label", { class: "inline grows" }, "Cuts", typed));
  }
  const category = choice(`category of ${column}`, groups.flat().sort(), "");
  /** @type {[string, string][]} */
  const options = groups.map((group, at) => [String(at), group.join(", ")]);
  const to = choice(`band of ${column}`, [...options, [String(groups.length), "A band of its own"]], "");
  const move = () => {
    const moved = [...groups, []].map((group) => group.filter((other) => other !== category.value));
    moved[Number(to.value)].push(category.value);
    return context.edit({ op: "bands", name, column, groups: moved.filter(({ length }) => length) }, "bins");
  };
  return form(
    "bar",
    move,
    title,
    field("Category", category),
    field("To band", to),
    html("button", { key: `move in ${column}` }, "Move"),
  );
}

/** The card screen's panel: each grid, and a form to add another. @param {Context} context @param {PointsTable} card */
export function crossPanel(context, card) {
  const grids = card.characteristics.map(
    (cross) =>
      cross.grid && [
        html(
          "div",
          { class: "bar" },
          html("h3", { class: "grows" }, cross.name),
          html("a", { href: context.link("bins", { name: cross.name }) }, "Edit the bands"),
          context.mayEdit &&
            button("Drop", () => context.edit({ op: "drop", name: cross.name }, "crosses"), {
              class: "quiet",
              key: `drop ${cross.name}`,
              "aria-label": `Drop ${cross.name}`,
            }),
        ),
        crossGrid(cross, cross.grid),
      ],
  );
  const names = crossable();
  const [rows, columns] = [choice("cross rows", names, names[0]), choice("cross columns", names, names[1])];
  const adding = form(
    "row padded",
    () => context.submit({ op: "cross", of: [rows.value, columns.value] }, "crosses"),
    field("Rows", rows),
    field("Columns", columns),
    html("button", { key: "add cross" }, "Add the cross"),
  );
  const search = button("Search for crosses", () => context.edit({ op: "search" }, "crosses"), {
    title: "Add up to three crosses that are stronger than chance",
  });
  if (!context.mayEdit && !grids.some(Boolean)) return null;
  return panel(
    ["Crosses", html("small", {}, "Points for two columns together")],
    { class: "crosses", tools: context.mayEdit && search },
    context.mayEdit && adding,
    problem("crosses"),
    grids,
    grids.some(Boolean) && hint(MEANING),
  );
}
