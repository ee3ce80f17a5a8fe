// The cutoff, the refer zone, the buckets and the reasons.

import {
  button,
  cell,
  editable,
  hint,
  numberCell,
  panel,
  problem,
  scroll,
  sentenceBox,
  table,
  textBox,
  tick,
} from "./controls.js";
import { html } from "./dom.js";
import { number, percent, rate, typedNumber } from "./format.js";
import { atCutoff, strategyChart } from "./strategy-chart.js";

/** @param {Context} context @param {PolicyView} view */
export function policyScreen(context, view) {
  const readout = html(
    "span",
    { class: "readout" },
    view.cutoff === null ? "The card has no cutoff, so it gives no decision." : atCutoff(view, view.cutoff),
  );
  const legend = html(
    "div",
    { class: "legend" },
    html("span", { class: "key development" }, "Approval rate"),
    html("span", { class: "key bad-rate" }, "Bad rate of the approved (right)"),
    html("span", { class: "key volume" }, "Goods"),
    html("span", { class: "key bads" }, "Bads"),
  );
  const strategy = panel(
    ["Strategy", html("small", {}, view.of)],
    { tools: readout },
    strategyChart(context, view, readout),
    legend,
    editable(context.mayEdit, cutoffControls(context, view)),
    problem("strategy"),
  );
  const left = scroll("policy", strategy, bucketPanel(context, view));
  left.classList.add("stack");
  return [left, reasonPanel(context, view.table)];
}

/** @param {Context} context @param {PolicyView} view */
function cutoffControls(context, view) {
  /** @param {string} key @param {unknown} value */
  const set = (key, value) => context.submit({ op: "cutoff", key, value }, "strategy");
  /** @param {string} text @param {string} key @param {Maybe} value */
  const score = (text, key, value) =>
    html(
      "label",
      { class: "inline" },
      text,
      textBox(key, value, { class: "short" }, (typed) => set(key, typedNumber(typed))),
    );
  /** @param {string} text @param {string} key */
  const share = (text, key) => {
    /** @param {string} typed */
    const commit = (typed) => {
      const value = typedNumber(typed.replace("%", ""));
      return set(key, typeof value === "number" ? Number((value / 100).toPrecision(12)) : value);
    };
    const given = view.rule[key] && Number((100 * view.rule[key]).toPrecision(12));
    return html(
      "label",
      { class: "inline" },
      text,
      textBox(key, given, { class: "short" }, commit),
      "%",
    );
  };
  const { scores, approval_rate: approved } = view.strategy;
  const passing = scores.findIndex((value) => view.sign * value >= view.sign * (view.cutoff ?? 0));
  const tenthMore = scores.findLast((_, at) => approved[at] >= approved[passing] + 0.1) ?? scores[0];
  return html(
    "div",
    { class: "bar" },
    score("Cutoff", "cutoff", view.cutoff),
    share("or approve", "approval_rate"),
    share("or bad rate under", "max_bad_rate"),
    html("span", { class: "grows" }),
    view.cutoff === null &&
      button("Suggest a cutoff", () => set("cutoff", "ks"), {
        class: "primary",
        title: "Where goods and bads are furthest apart",
      }),
    view.cutoff !== null &&
      (view.refer_from === null
        ? button("Add a refer zone", () => set("refer_from", tenthMore))
        : score("Refer from", "refer_from", view.refer_from)),
    context.state.segment != null &&
      html(
        "label",
        { class: "inline whole-line" },
        tick("own cutoffs", view.has_own_cutoff, { disabled: view.cutoff === null }, (own) =>
          context.edit({ op: "own cutoffs", own }, "strategy"),
        ),
        "A cutoff for each segment",
      ),
  );
}

/** @param {Context} context @param {PolicyView} view */
function bucketPanel(context, { buckets, rule }) {
  const rows = buckets.map((bucket, at) => {
    /** @param {Record<string, unknown>} change */
    const set = (change) => context.submit({ op: "bucket", at, ...change }, "buckets");
    const limit = textBox(
      `limit of ${at}`,
      bucket.worst_score,
      { class: "short", "aria-label": `Worst score of bucket ${bucket.name}` },
      (text) => set({ worst_score: typedNumber(text) ?? text }),
    );
    return html(
      "tr",
      {},
      cell(
        textBox(
          `bucket ${at}`,
          bucket.name,
          { class: "medium", "aria-label": `Name of bucket ${at + 1}` },
          (name) => set({ name }),
        ),
      ),
      numberCell(bucket.worst_score === undefined ? html("span", { class: "soft" }, "the rest") : limit),
      numberCell(percent(bucket.share)),
      numberCell(rate(bucket.bad_rate)),
      html(
        "td",
        { class: "wide" },
        textBox(
          `action ${at}`,
          bucket.action,
          { placeholder: "No action", "aria-label": `Action of bucket ${bucket.name}` },
          (action) => set({ action }),
        ),
      ),
    );
  });
  /** @param {string} text */
  const find = (text) =>
    context.submit({ op: "update", changes: { policy: { buckets: typedNumber(text) } } }, "buckets");
  const count = textBox(
    "buckets",
    typeof rule.buckets === "number" ? rule.buckets : "",
    { class: "short" },
    find,
  );
  return panel(
    "Buckets",
    { tools: editable(context.mayEdit, html("label", { class: "inline" }, "Find again, at most", count)) },
    problem("buckets"),
    editable(
      context.mayEdit,
      table(["Name", "#Worst score", "#Share", "#Bad rate", "Action"], rows, "inputs"),
    ),
  );
}

/** @param {Context} context @param {PointsTable} card */
function reasonPanel(context, card) {
  const groups = card.characteristics.map((characteristic) => {
    const { name } = characteristic;
    const place = `reasons of ${name}`;
    /** @param {string | null} bin @param {string | null} code @param {string | null} text */
    const boxes = (bin, code, text) => {
      const of = bin === null ? name : `${name}, ${bin}`;
      /** @param {Record<string, string>} change */
      const set = (change) => context.submit({ op: "reason", name, bin, ...change }, place);
      return html(
        "div",
        { class: "reason" },
        textBox(
          `code of ${of}`,
          code,
          { class: "code", title: code, placeholder: "Same", "aria-label": `Reason code of ${of}` },
          (typed) => set({ code: typed }),
        ),
        sentenceBox(
          `text of ${of}`,
          text,
          { placeholder: "One text for all its ordinary bins", "aria-label": `Reason text of ${of}` },
          (typed) => set({ text: typed }),
        ),
      );
    };
    const bins = characteristic.bins
      .filter((bin) => bin.gives_reason)
      .map((bin) => [
        html(
          "div",
          { class: "of-bin" },
          html("span", { title: bin.label }, bin.label),
          html("small", {}, `${number(bin.points)} ${Math.abs(bin.points) === 1 ? "point" : "points"} · ${percent(bin.share)}`),
        ),
        boxes(bin.label, bin.reason.code === characteristic.code ? null : bin.reason.code, bin.reason.text),
      ]);
    return html(
      "div",
      { class: "reasons" },
      html("h3", {}, name.split(/(?<=_)/).map((part) => [part, html("wbr")])),
      boxes(null, characteristic.code, characteristic.text),
      bins,
      problem(place),
    );
  });
  return panel(
    "Reasons",
    { class: "fills" },
    scroll(
      "reasons",
      hint("The code and text of each bin that can cost points. Empty a box to get its default."),
      editable(context.mayEdit, groups),
    ),
  );
}
