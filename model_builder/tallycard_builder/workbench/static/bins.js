// The bins of one characteristic, beside the candidates and the card's points.

import { binChart, isOrdinary } from "./bin-chart.js";
import { candidateList } from "./candidates.js";
import {
  badge,
  button,
  cell,
  choice,
  editable,
  field,
  form,
  hint,
  numberCell,
  panel,
  problem,
  scroll,
  table,
  textBox,
} from "./controls.js";
import { crossEditor } from "./crosses.js";
import { html } from "./dom.js";
import { capitalised, fixed, items, number, percent, rate, shortened, typedCuts, typedNumber } from "./format.js";
import { overTimeChart, sparkline } from "./over-time.js";
import { pointsTable } from "./points.js";

/** @type {[string, string][]} */
const TRENDS = [
  ["auto", "Automatic"],
  ["monotone", "Monotone"],
  ["rising", "Rising"],
  ["falling", "Falling"],
  ["peak", "Peak"],
  ["valley", "Valley"],
  ["none", "Free"],
];
const MOST_CHIPS = 16;
const NEW_BIN = -1;

/** @param {Context} context @param {BinsView} view */
export function binsScreen(context, view) {
  const { name, characteristic } = view;
  const inCard = view.table.characteristics.find((chosen) => chosen.name === name);
  // An edit may change which characteristic comes first, and must not change the one on screen.
  context.query.set("name", name);
  if (!characteristic) {
    const grid = inCard?.grid && crossEditor(context, inCard, inCard.grid);
    return [candidateList(context, view.candidates, name, []), grid, pointsTable(context, view.table, name)];
  }
  const setTrend = (/** @type {string} */ trend) => context.edit({ op: "trend", name, trend }, "bins");
  const tools = editable(
    context.mayEdit,
    characteristic.has_order &&
      html(
        "label",
        { class: "inline" },
        "Trend of risk",
        choice("trend", TRENDS, characteristic.trend, {}, setTrend),
      ),
    button("Automatic bins", () => context.edit({ op: "automatic", name }, "bins"), {
      title: "Find this characteristic's bins again",
    }),
    !inCard &&
      button("Add to the card", () => context.edit({ op: "add", name }, "bins"), { class: "primary" }),
  );
  const [byHand, iv] = [badge("Set by hand", "accent"), html("small")];
  const list = candidateList(context, view.candidates, name, [], (candidates) => {
    const candidate = candidates.find((listed) => listed.name === name);
    byHand.hidden = !candidate?.set_by_hand;
    iv.textContent = `IV ${fixed(candidate?.iv, 3)}`;
  });
  const title = [
    html("span", { class: "title", title: name }, name),
    inCard ? badge("In the card", "good") : badge("Not in the card"),
    iv,
    byHand,
  ];
  const editor = panel(
    title,
    { class: "fills editor", tools },
    binChart(context, characteristic),
    legend(characteristic, context.mayEdit),
    editable(
      context.mayEdit,
      characteristic.cuts ? cutBoxes(context, characteristic) : categoryMover(context, characteristic),
    ),
    problem("bins"),
    scroll(`bins of ${name}`, editable(context.mayEdit, binTable(context, characteristic))),
  );
  Object.assign(editor.dataset, { key: "editor", focusFallback: "editor" });
  editor.tabIndex = -1;
  return [list, editor, pointsTable(context, view.table, name)];
}

/** @param {Characteristic} characteristic @param {boolean} mayEdit */
function legend(characteristic, mayEdit) {
  const help = characteristic.cuts
    ? "Drag a cut, click to split, or double-click a cut to merge"
    : "Drag a category to another bin in the table";
  return html(
    "div",
    { class: "legend" },
    html("span", { class: "key level" }, "Bad rate, 95% interval"),
    html("span", { class: "key fine" }, characteristic.cuts ? "Fine class" : "Category"),
    characteristic.cuts && mayEdit && html("span", { class: "key suggestion" }, "Best cut"),
    mayEdit && html("span", { class: "help" }, help),
  );
}

/** @param {Context} context @param {Characteristic} characteristic */
function cutBoxes(context, { name, cuts, special }) {
  /** @param {string} text */
  const setSpecial = (text) => {
    const codes = items(text).map((code) =>
      code.includes(" to ") ? code.split(" to ").map(typedNumber) : typedNumber(code),
    );
    return context.submit({ op: "special", name, codes }, "bins");
  };
  const typed = textBox(
    "cuts",
    cuts?.join(", "),
    { class: "code", placeholder: "Such as 25, 40, 62" },
    (text) => context.submit({ op: "cuts", name, cuts: typedCuts(text) }, "bins"),
  );
  return html(
    "div",
    { class: "bar" },
    html("label", { class: "inline grows" }, "Cuts", typed),
    html(
      "label",
      { class: "inline" },
      "Special codes",
      textBox("special", special, { class: "code", placeholder: "None" }, setSpecial),
    ),
  );
}

/** @param {Context} context @param {Characteristic} characteristic @param {string} category @param {number} to */
function moveCategory(context, { name, bins }, category, to) {
  if (bins[to]?.categories.includes(category)) return;
  context.edit({ op: "move", name, category, to: to === NEW_BIN ? null : to }, "bins");
}

/** @param {BinRow[]} bins @returns {[string, string][]} */
function binOptions(bins) {
  return bins.filter(isOrdinary).map((bin, at) => [String(at), `${at + 1}: ${shortened(bin.label, 30)}`]);
}

/** @param {Context} context @param {Characteristic} characteristic */
function categoryMover(context, characteristic) {
  const category = choice("category", characteristic.bins.flatMap((bin) => bin.categories).sort(), "");
  const to = choice(
    "to bin",
    [...binOptions(characteristic.bins), [String(NEW_BIN), "A bin of its own"]],
    "",
  );
  const move = () => moveCategory(context, characteristic, category.value, Number(to.value));
  return form(
    "bar",
    move,
    field("Category", category),
    field("To bin", to),
    html("button", { key: "move" }, "Move"),
  );
}

/** @param {Context} context @param {Characteristic} characteristic */
function binTable(context, characteristic) {
  const { bins, periods, weight } = characteristic;
  const rows = bins.map((bin, at) => {
    const ends = [bin.bad_rate_low, bin.bad_rate_high];
    const interval = !ends.includes(null) && ends.map((end) => rate(end).replace("%", "")).join("–");
    const row = html(
      "tr",
      { class: bin.rows ? null : "out" },
      html("td", { class: "soft" }, isOrdinary(bin) && at + 1),
      html("td", { class: "label" }, bin.kind !== "group" && `${bin.label} `, chips(bin, context.mayEdit)),
      numberCell(number(bin.rows)),
      numberCell(percent(bin.share)),
      numberCell(rate(bin.bad_rate), html("small", { class: "range" }, interval)),
      numberCell(fixed(bin.woe, 3)),
      numberCell(html("b", {}, number(bin.points))),
      periods.length > 1 && cell(sparkline(characteristic, at)),
      html(
        "td",
        { class: "actions" },
        isOrdinary(bin) ? binActions(context, characteristic, at) : joinChoice(context, characteristic, at),
      ),
    );
    if (bin.kind === "group") {
      row.ondragover = (event) => event.preventDefault();
      row.ondrop = (event) => {
        event.preventDefault();
        const category = event.dataTransfer?.getData("application/x-category");
        if (category) moveCategory(context, characteristic, category, at);
      };
    }
    return row;
  });
  const time = periods.length > 1 ? ["Over time"] : [];
  return [
    table(
      ["", "Bin", "#Accounts", "#Share", "#Bad rate, 95%", "#WOE", "#Points", ...time, ""],
      rows,
      "bin-table",
    ),
    weight && hint(`Shares, bad rates and WOE are weighted by ${weight}. Accounts are not.`),
    periods.length > 1
      ? overTimeChart(characteristic)
      : hint("To follow each bin over time, the data needs a date, or several observation months."),
  ];
}

/** @param {BinRow} bin @param {boolean} mayEdit */
function chips(bin, mayEdit) {
  const shown = bin.categories.slice(0, MOST_CHIPS).map((category) => {
    const chip = html("span", { class: "chip", draggable: String(mayEdit), title: category }, category);
    chip.ondragstart = (event) => event.dataTransfer?.setData("application/x-category", category);
    return chip;
  });
  const rest = bin.categories.length - shown.length;
  return [shown, rest > 0 && html("small", {}, `and ${number(rest)} more`)];
}

/** @param {Context} context @param {Characteristic} characteristic @param {number} at */
function binActions(context, { name, bins }, at) {
  const cut = bins[at].best_split;
  const split = () => context.edit({ op: "split", name, at: cut }, "bins");
  const merge = () => context.edit({ op: "merge", name, first: at }, "bins");
  return [
    cut !== null &&
      button(typeof cut === "number" ? `Split at ${number(cut)}` : "Split", split, {
        key: `split ${at}`,
        class: "quiet",
        title: Array.isArray(cut) && `Give a bin to ${cut.join(", ")}`,
      }),
    button("Merge ↓", merge, {
      key: `merge ${at}`,
      class: isOrdinary(bins[at + 1]) ? "quiet" : "quiet absent",
      "aria-label": `Merge bins ${at + 1} and ${at + 2}`,
    }),
  ];
}

/** @param {Context} context @param {Characteristic} characteristic @param {number} at */
function joinChoice(context, { name, bins }, at) {
  const bin = bins[at];
  /** @type {[string, string][]} */
  const rules = [
    ["separate", bin.rows ? "Its own points" : "The default points"],
    ["worst", "With the worst bin"],
    ["nearest", "With the nearest bin"],
  ];
  if (bin.kind !== "missing") rules.push(["missing", "With missing"]);
  for (const [value] of binOptions(bins)) rules.push([value, `With bin ${Number(value) + 1}`]);
  if (!rules.some(([value]) => value === bin.rule))
    rules.push([bin.rule, `With ${bins[Number(bin.rule)]?.label ?? bin.rule}`]);
  const join = (/** @type {string} */ rule) =>
    context.edit({ op: "join", name, bin: at, rule: typedNumber(rule) }, "bins");
  return choice(
    `join ${bin.label}`,
    rules,
    bin.rule,
    { "aria-label": `${capitalised(bin.label)} goes` },
    join,
  );
}
