// The whole card's figures, which answer each edit.

import { cell, numberCell, panel, table, textBox } from "./controls.js";
import { html } from "./dom.js";
import { capitalised, counted, fixed, number, percent, rate, signed } from "./format.js";
import { Later } from "./later.js";

/** @param {string} label @param {Child} value @param {Child} detail */
function figure(label, value, detail) {
  return html(
    "div",
    { class: "figure" },
    html("dt", {}, label),
    html("dd", {}, html("b", {}, value), html("small", {}, detail)),
  );
}

/** @param {number} change */
function giniChange(change) {
  return html("b", { class: Math.abs(change) >= 0.005 && (change > 0 ? "good" : "bad") }, signed(change, 2));
}

/** @param {Comparison} other */
function comparison({ name, gini, approval_rate: approvals, swap_in: swapIn, swap_out: swapOut, fault }) {
  const title = html("dt", {}, `Against ${name}`);
  if (fault || gini === null)
    return [title, html("dd", { title: fault }, html("small", {}, "Cannot be compared"))];
  const inWords = (/** @type {Swap} */ swap) =>
    `${counted(swap.rows, "account")}, ${rate(swap.bad_rate)} bad`;
  const swaps =
    swapIn &&
    swapOut &&
    html(
      "small",
      { title: `In: ${inWords(swapIn)}. Out: ${inWords(swapOut)}.` },
      `${percent(swapIn.share)} swap in, ${percent(swapOut.share)} out`,
    );
  const figures = html(
    "span",
    {},
    "Gini ",
    giniChange(gini),
    approvals !== null && [" Approved ", html("b", {}, `${signed(100 * approvals)} pp`)],
  );
  return [title, html("dd", {}, figures, swaps ?? html("small", {}, "Swaps need a cutoff"))];
}

/** @type {Later<Review>} */
const review = new Later();
let promotions = 0;
/** Redraws the card screen's table of comparisons. */
let showTable = () => {};

/** A promotion changes what is live, and not the draft's revision. */
export function notePromotion() {
  promotions += 1;
}

/** The card screen's panel, with each comparison in full. @param {Headline} card */
export function comparisonPanel(card) {
  /** @param {Swap | null} swap */
  const swapCell = (swap) =>
    numberCell(number(swap?.rows), swap?.rows ? html("small", { class: "range" }, `${rate(swap.bad_rate)} bad`) : null);
  /** @param {Comparison} other */
  const row = ({ name, theirs, swap_in: swapIn, swap_out: swapOut, fault }) =>
    html(
      "tr",
      {},
      cell(capitalised(name)),
      theirs
        ? [
            [fixed(theirs.gini, 2), percent(theirs.approval_rate), rate(theirs.bad_rate)].map((text) =>
              numberCell(text),
            ),
            [swapIn, swapOut].map(swapCell),
          ]
        : html("td", { colspan: 5, class: "bad" }, fault),
    );
  const ours = [fixed(card.gini, 2), percent(card.approval_rate), rate(card.bad_rate), "", ""];
  const body = html("div");
  showTable = () =>
    body.replaceChildren(
      table(
        ["Card", "#Gini", "#Approved", "#Their bad rate", "#Swap in", "#Swap out"],
        [
          html(
            "tr",
            { "aria-current": "true" },
            cell("This draft"),
            ours.map((text) => numberCell(text)),
          ),
          [card.against_first, ...(review.value?.against ?? [])].map(row),
        ],
        review.isOutdated ? "others outdated" : "others",
      ),
    );
  const about = html("small", {}, "Swap in: approved by this draft only");
  return panel("Against other cards", { tools: about }, body);
}

/** The comparisons that take a while, and any critical findings. @param {Context} context */
function slowerFigures(context) {
  const [against, critical] = [html("div", { class: "slower" }), html("div", { class: "critical" })];
  const show = () => {
    const [others, findings] = [review.value?.against ?? [], review.value?.critical ?? []];
    const className = review.isOutdated ? "against outdated" : "against";
    against.replaceChildren(...others.map((other) => html("div", { class: className }, comparison(other))));
    showTable();
    critical.hidden = !findings.length;
    const link = html(
      "a",
      { href: context.link("card"), title: findings.join("\n\n") },
      counted(findings.length, "finding"),
    );
    critical.replaceChildren(html("dt", {}, "Critical"), html("dd", {}, link));
  };
  review.follow(`${context.path}/review`, `${context.state.revision} ${promotions}`, show);
  show();
  return [against, critical];
}

/** @param {Context} context @param {EditEntry | null} edit */
function lastEdit(context, edit) {
  if (!edit)
    return html(
      "div",
      { class: "last-edit" },
      html("dt", {}, "No edits yet"),
      html("dd", {}, html("small", {}, "Each edit is saved as you make it.")),
    );
  /** @param {string} why */
  const note = (why) => context.submit({ op: "note", number: edit.number, why }, "page");
  const attributes = {
    placeholder: "Why? Add a note for the validator",
    "aria-label": "Note on the last edit",
    disabled: !context.mayEdit,
  };
  return html(
    "div",
    { class: "last-edit" },
    html("dt", { title: `${edit.what}. ${edit.effect}` }, "Saved: ", html("span", {}, edit.what)),
    html(
      "dd",
      {},
      textBox(`note on edit ${edit.number}`, edit.why, attributes, note),
      edit.gini_change !== null && html("small", {}, "Gini ", giniChange(edit.gini_change)),
    ),
  );
}

/** @param {Context} context @param {Headline} card */
export function headline(context, card) {
  const interval = card.interval ? `95%: ${fixed(card.interval[0])} to ${fixed(card.interval[1])}` : "";
  const cutoff = card.cutoff === null ? "" : ` from ${number(card.cutoff)}`;
  const approved =
    card.approval_rate === null
      ? html("a", { href: context.link("policy") }, "Set a cutoff")
      : `${rate(card.bad_rate)} of them bad`;
  return html(
    "dl",
    { class: "headline" },
    figure("Development Gini", fixed(card.gini, 2), interval),
    figure(`Approved${cutoff}`, percent(card.approval_rate), approved),
    figure("Characteristics", card.characteristics, counted(card.bins, "bin")),
    html("div", { class: "against first" }, comparison(card.against_first)),
    slowerFigures(context),
    lastEdit(context, context.state.last_edit),
  );
}
