// The whole card's figures, which answer each edit.

import { textBox } from "./controls.js";
import { html } from "./dom.js";
import { counted, fixed, number, percent, signed } from "./format.js";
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

/** @param {Comparison} other */
function comparison({ name, gini, approval_rate: approvals, swap_in: swapIn, swap_out: swapOut, fault }) {
  const title = html("dt", {}, `Against ${name}`);
  if (fault || gini === null)
    return [title, html("dd", { title: fault }, html("small", {}, "It cannot score these accounts"))];
  const tone = Math.abs(gini) < 0.005 ? null : gini > 0 ? "good" : "bad";
  const inWords = (/** @type {Swap} */ swap) =>
    `${counted(swap.rows, "account")}, ${percent(swap.bad_rate)} bad`;
  const swaps =
    swapIn &&
    swapOut &&
    html(
      "small",
      { title: `In: ${inWords(swapIn)}. Out: ${inWords(swapOut)}.` },
      `${percent(swapIn.share)} swap in, ${percent(swapOut.share)} swap out`,
    );
  const figures = html(
    "span",
    {},
    "Gini ",
    html("b", { class: tone }, signed(gini, 2)),
    approvals !== null && [" Approved ", html("b", {}, `${signed(100 * approvals)} pp`)],
  );
  return [title, html("dd", {}, figures, swaps ?? html("small", {}, "Swaps need a cutoff in both"))];
}

/** @type {Later<Review>} */
const review = new Later();
let promotions = 0;

/** A promotion changes what is live, and not the draft's revision. */
export function notePromotion() {
  promotions += 1;
}

/** The comparison with the live version, and any critical findings. @param {Context} context */
function slowerFigures(context) {
  const [against, critical] = [html("div", { class: "against" }), html("div", { class: "critical" })];
  const show = () => {
    const [live, findings] = [review.value?.against_live, review.value?.critical ?? []];
    against.hidden = !live;
    against.classList.toggle("outdated", review.isOutdated);
    against.replaceChildren(...(live ? comparison(live) : []));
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
    html("dd", {}, textBox(`note on edit ${edit.number}`, edit.why, attributes, note)),
  );
}

/** @param {Context} context @param {Headline} card */
export function headline(context, card) {
  const interval = card.interval ? `95%: ${fixed(card.interval[0])} to ${fixed(card.interval[1])}` : "";
  const cutoff = card.cutoff === null ? "" : ` from ${number(card.cutoff)}`;
  const approved =
    card.approval_rate === null
      ? html("a", { href: context.link("policy") }, "Set a cutoff")
      : `${percent(card.bad_rate)} of them bad`;
  return html(
    "dl",
    { class: "headline" },
    figure("Development Gini", fixed(card.gini, 2), interval),
    figure(`Approved${cutoff}`, percent(card.approval_rate), approved),
    figure("Characteristics", card.characteristics, counted(card.bins, "bin")),
    html("div", { class: "against" }, comparison(card.against_first)),
    slowerFigures(context),
    lastEdit(context, context.state.last_edit),
  );
}
