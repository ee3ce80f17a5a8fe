// The whole card: what is in it, its lights, its curves and how its characteristics go together.

import { candidateList } from "./candidates.js";
import { button, cell, hint, numberCell, panel, problem, scroll, switcher, table } from "./controls.js";
import { crossPanel } from "./crosses.js";
import { chart, html, svg } from "./dom.js";
import { aroundFindings } from "./findings.js";
import { capitalised, counted, fixed, number, percent, rate, shortened } from "./format.js";
import { comparisonPanel } from "./headline.js";
import { axisPercent, box, label, line, scale, ticks, verticalAxis } from "./plot.js";
import { pointsTable } from "./points.js";

/** A larger matrix of associations takes the whole width. */
const MOST_BESIDE_LIGHTS = 10;
const [CORRELATION, CRAMERS_V] = ["WOE correlation", "Cramér's V"];
let measure = CORRELATION;

/** @param {Context} context @param {CardView} view */
export function cardScreen(context, view) {
  const terms = new Map(Object.entries(view.terms));
  /** @param {keyof Term} key */
  const term = (key) => (/** @type {Candidate} */ candidate) => terms.get(candidate.name)?.[key] ?? null;
  const list = candidateList(context, view.candidates, null, [
    {
      title: "Coef.",
      tip: "The coefficient of its WOE",
      value: term("coefficient"),
      written: (value) => fixed(value, 2),
    },
    {
      title: "p",
      tip: "The coefficient's p-value",
      value: term("p_value"),
      written: (value) => (Number(value) < 0.001 ? "<0.001" : fixed(value, 3)),
    },
    {
      title: "VIF",
      tip: "Variance inflation factor",
      value: term("vif"),
      written: (value) => fixed(value, 1),
    },
  ]);
  const chooseAgain = () => context.edit({ op: "choose" }, "candidates");
  const tip = "Run the selection again, around what you added or dropped";
  if (context.mayEdit)
    list.querySelector(".tools")?.prepend(button("Choose again", chooseAgain, { title: tip }));
  const names = view.associations?.names ?? [];
  const figures = scroll(
    "card",
    aroundFindings(context, view.findings, [
      performance(context, view),
      view.segments.length > 0 && segmentPanel(context, view.segments),
      context.state.headline && comparisonPanel(context.state.headline),
      html(
        "div",
        { class: names.length > MOST_BESIDE_LIGHTS ? "stack" : "pair" },
        panel("Lights", {}, lights(view.lights)),
        view.associations && associationPanel(context, view.associations),
      ),
      crossPanel(context, view.table),
    ]),
  );
  figures.classList.add("stack");
  return [list, figures, pointsTable(context, view.table, null)];
}

/** @param {SampleView} sample */
function tone(sample) {
  return sample.name.replaceAll(" ", "-");
}

/** @param {Context} context @param {CardView} view */
function performance(context, view) {
  const looks = html("small", {}, `Holdout shown ${counted(view.holdout_looks, "time")}`);
  const tip = "The report says how many times the holdout was shown";
  const show =
    view.can_show_holdout &&
    context.mayEdit &&
    button("Show the holdout", () => context.edit({ op: "holdout" }, "holdout"), { title: tip });
  const rows = view.samples.map((sample) =>
    html(
      "tr",
      {},
      cell(html("span", { class: `key ${tone(sample)}` }, capitalised(sample.name))),
      [
        number(sample.rows),
        rate(sample.bad_rate),
        fixed(sample.gini),
        fixed(sample.ks),
        percent(sample.approval_rate),
        rate(sample.approved_bad_rate),
      ].map((text) => numberCell(text)),
    ),
  );
  const highest = Math.max(...view.samples.flatMap((sample) => sample.calibration.flat()));
  return panel(
    ["Performance", view.segments.length > 0 && html("small", {}, "all segments")],
    { tools: [looks, show] },
    problem("holdout"),
    table(["Sample", "#Accounts", "#Bad rate", "#Gini", "#KS", "#Approved", "#Their bad rate"], rows),
    html(
      "div",
      { class: "halves" },
      curves("ROC: bads declined, by goods declined", view.samples, (sample) => sample.roc, 1, false),
      curves(
        "Calibration: bad rate, by each bucket's PD",
        view.samples,
        (sample) => sample.calibration,
        highest,
        true,
      ),
    ),
  );
}

/** @param {Context} context @param {SegmentView[]} segments */
function segmentPanel(context, segments) {
  const rows = segments.map(({ name, characteristics, samples }) =>
    samples.map((sample, at) =>
      html(
        "tr",
        { "aria-current": name === context.state.segment && "true" },
        cell(at === 0 && html("a", { href: context.link("card", { segment: name }) }, name)),
        numberCell(at === 0 && characteristics),
        cell(capitalised(sample.name)),
        [number(sample.rows), rate(sample.bad_rate), fixed(sample.gini), percent(sample.approval_rate)].map(
          (text) => numberCell(text),
        ),
      ),
    ),
  );
  const headings = ["Segment", "#Characteristics", "Sample", "#Accounts", "#Bad rate", "#Gini", "#Approved"];
  return panel("Segments", { class: "segments" }, table(headings, rows));
}

/**
 * @param {string} title @param {SampleView[]} samples @param {(sample: SampleView) => Interval[]} points
 * @param {number} highest @param {boolean} hasDots
 */
function curves(title, samples, points, highest, hasDots) {
  const drawing = chart("curves", title, (width, height) => {
    const frame = { left: 46, right: width - 22, top: 10, bottom: height - 26 };
    const values = ticks(0, highest, Math.max(Math.round((frame.bottom - frame.top) / 28), 2));
    const end = values[values.length - 1];
    const x = scale(0, end, frame.left, frame.right);
    const { y, lines } = verticalAxis(frame, 0, end, axisPercent);
    return [
      lines,
      values.map(
        (value, at) => (values.length < 8 || at % 2 === 0) && label(x(value), height - 9, axisPercent(value)),
      ),
      svg("line", { class: "reference", x1: x(0), y1: y(0), x2: x(end), y2: y(end) }),
      samples.map((sample) => {
        const placed = points(sample).map(([across, up]) => /** @type {Interval} */ ([x(across), y(up)]));
        return [
          line(placed, tone(sample)),
          hasDots && placed.map(([cx, cy]) => svg("circle", { cx, cy, r: 3, class: `dot ${tone(sample)}` })),
        ];
      }),
    ];
  });
  return html("figure", {}, html("figcaption", {}, title), drawing);
}

/** @param {Light[]} found */
function lights(found) {
  const entries = found.map((light) =>
    html(
      "li",
      { title: light.rule },
      html("i", { class: `light ${light.colour}`, role: "img", "aria-label": light.colour }),
      html(
        "span",
        {},
        html("b", {}, light.name),
        html(
          "small",
          {},
          light.sample === "development" ? light.value : `${light.value}, in ${light.sample}`,
        ),
      ),
      html("small", {}, capitalised(light.colour)),
    ),
  );
  return html("ul", { class: "lights" }, entries);
}

/** @param {Context} context @param {Associations} associations */
function associationPanel(context, { names, correlation, cramers_v: cramersV }) {
  const tools = switcher([CORRELATION, CRAMERS_V], measure, (chosen) => {
    measure = chosen;
    context.redraw();
  });
  return panel("Associations", { tools }, matrix(names, measure === CORRELATION ? correlation : cramersV));
}

/** @param {string[]} names @param {number[][]} values */
function matrix(names, values) {
  if (names.length < 2) return hint("The card has one characteristic.");
  const rowHeight = names.length > 12 ? 18 : 24;
  const drawing = chart("", `${measure} of each pair`, (width) => {
    const left = Math.min(0.42 * width, 36 + 6.4 * Math.max(...names.map((name) => name.length)));
    const step = Math.min((width - left - 12) / names.length, 56);
    return names.map((name, row) => {
      const top = 24 + row * rowHeight;
      const cells = values[row].map((value, column) => {
        const from = left + column * step;
        const kind = row === column ? "stripe" : value < 0 ? "negative" : "positive";
        const shade = box(
          from,
          top,
          from + step - 1,
          top + rowHeight - 1,
          kind,
          `${name} and ${names[column]}: ${fixed(value, 2)}`,
        );
        if (row === column) return shade;
        shade.setAttribute("fill-opacity", String(0.05 + 0.95 * Math.abs(value)));
        const text = fixed(value, 2).replace("0.", ".");
        return [
          shade,
          step >= 24 &&
            label(
              from + step / 2,
              top + rowHeight / 2 + 3,
              text,
              "middle",
              Math.abs(value) > 0.6 ? "cell light-text" : "cell",
            ),
        ];
      });
      return [
        label(left + (row + 0.5) * step, 17, row + 1),
        label(
          left - 6,
          top + rowHeight / 2 + 3,
          `${shortened(name, Math.floor((left - 32) / 6.2))}  ${row + 1}`,
          "end",
        ),
        cells,
      ];
    });
  });
  drawing.style.height = `${36 + names.length * rowHeight}px`;
  return drawing;
}
