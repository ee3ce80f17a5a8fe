// The scores of development, with the cutoff, the refer zone and the buckets' limits to drag.

import { chart, svg } from "./dom.js";
import { number, percent, rate as writtenRate, shortened } from "./format.js";
import { axisPercent, box, label, line, marker, scale, ticks, verticalAxis } from "./plot.js";

const MOST_BARS = 90;
/** In pixels. */
const WIDE_GAP = 14;

/** What a cutoff would do, in words. @param {PolicyView} view @param {number} cutoff */
export function atCutoff({ strategy, sign }, cutoff) {
  const at = strategy.scores.findIndex((score) => sign * score >= sign * cutoff);
  if (at < 0) return `A cutoff of ${number(cutoff)} approves no one.`;
  return `A cutoff of ${number(cutoff)} approves ${percent(strategy.approval_rate[at])}, of whom ${writtenRate(strategy.bad_rate[at])} are bad.`;
}

/** The goods and bads in bands of one round width. @param {Strategy} strategy */
function bands({ scores, goods, bads }) {
  const [first, second] = ticks(Math.min(...scores), Math.max(...scores), MOST_BARS);
  const width = scores.every(Number.isInteger) ? Math.max(second - first, 1) : second - first;
  /** @type {Map<number, { from: number, to: number, goods: number, bads: number }>} */
  const found = new Map();
  scores.forEach((score, at) => {
    const from = Math.floor(score / width) * width;
    const band = found.get(from) ?? { from, to: from + width, goods: 0, bads: 0 };
    found.set(from, { ...band, goods: band.goods + goods[at], bads: band.bads + bads[at] });
  });
  return [...found.values()];
}

/** @param {Context} context @param {PolicyView} view @param {HTMLElement} readout */
export function strategyChart(context, view, readout) {
  return chart("strategy", "Approval rate and bad rate at each cutoff", (width, height) => {
    const { strategy, sign, cutoff, refer_from: refer, buckets } = view;
    const { scores } = strategy;
    const frame = { left: 50, right: width - 54, top: 58, bottom: height - 78 };
    const bars = bands(strategy);
    const limits = buckets.flatMap(({ worst_score: score }) => (score === undefined ? [] : [score]));
    const marks = [
      ...bars.flatMap(({ from, to }) => [from, to]),
      ...limits,
      cutoff ?? scores[0],
      refer ?? scores[0],
    ];
    const [low, high] = [Math.min(...marks), Math.max(...marks)];
    const x =
      sign > 0 ? scale(low, high, frame.left, frame.right) : scale(high, low, frame.left, frame.right);
    const { y, lines } = verticalAxis(frame, 0, 1, axisPercent);
    const tall = scale(
      0,
      Math.max(...bars.map(({ goods, bads }) => goods + bads)),
      frame.bottom,
      frame.top + 0.25 * (frame.bottom - frame.top),
    );
    const rateTicks = ticks(
      0,
      Math.max(...strategy.bad_rate.map((rate, at) => (strategy.approval_rate[at] > 0.01 ? (rate ?? 0) : 0))),
      5,
    );
    const rateY = scale(0, rateTicks[rateTicks.length - 1], frame.bottom, frame.top);
    const isBetter = (/** @type {number} */ a, /** @type {number} */ b) => sign * a > sign * b;
    /**
     * A cutoff between two scores does what the better of them does, so a wide gap is drawn level.
     * @param {Maybe[]} heights @returns {(Interval | null)[]}
     */
    const steps = (heights) =>
      heights.flatMap((level, at) => {
        if (level === null) return [null];
        const [here, before] = [x(scores[at]), x(scores[at - 1] ?? scores[at])];
        return (here - before > WIDE_GAP ? [before, here] : [here]).map(
          (across) => /** @type {Interval} */ ([across, level]),
        );
      });
    const common = { x, enabled: context.mayEdit };

    /** @param {number} from @param {number} to @param {string} name */
    const zone = (from, to, name) => box(from, frame.top, to, frame.bottom, `zone ${name}`);
    const zones = cutoff !== null && [
      zone(frame.left, x(refer ?? cutoff), "decline"),
      refer !== null && zone(x(refer), x(cutoff), "refer"),
      zone(x(cutoff), frame.right, "approve"),
      label(frame.left, frame.top - 7, "Decline", "start", "zone-name decline"),
      label(frame.right, frame.top - 7, "Approve", "end", "zone-name approve"),
    ];
    const histogram = bars.map(({ from, to, goods, bads }) => {
      const [left, right] = [x(from), x(to)].sort((a, b) => a - b);
      return [
        box(left, tall(goods + bads), right - 1, tall(bads), "volume"),
        box(left, tall(bads), right - 1, frame.bottom, "bads"),
      ];
    });
    const strip = { top: frame.bottom + 24, bottom: frame.bottom + 48 };
    const edges = [frame.right, ...limits.map(x), frame.left];
    const grades = buckets.map((bucket, at) => {
      const shade = box(
        edges[at + 1],
        strip.top,
        edges[at],
        strip.bottom,
        "positive",
        `${bucket.name}: ${percent(bucket.share)} of accounts`,
      );
      shade.setAttribute("fill-opacity", String(0.08 + (0.4 * at) / buckets.length));
      const room = Math.floor((edges[at] - edges[at + 1]) / 8);
      return [
        shade,
        room > 0 &&
          label(
            (edges[at] + edges[at + 1]) / 2,
            strip.top + 16,
            shortened(bucket.name, room),
            "middle",
            "value",
          ),
      ];
    });
    const limitMarkers = limits.map((limit, at) => {
      const handle = marker({
        ...common,
        key: `limit ${at}`,
        name: `Limit of bucket ${buckets[at].name}`,
        className: "limit",
        value: limit,
        top: strip.bottom + 4,
        bottom: strip.bottom + 24,
        isCompact: Math.min(edges[at] - edges[at + 1], edges[at + 1] - edges[at + 2]) < 30,
        stops: scores.filter(
          (score) =>
            (at === 0 || isBetter(limits[at - 1], score)) &&
            (at + 1 === limits.length || isBetter(score, limits[at + 1])),
        ),
        written: number,
        commit: (score) => context.edit({ op: "bucket", at, worst_score: score }, "strategy"),
      });
      handle.prepend(svg("line", { y1: strip.top, y2: strip.bottom + 4 }));
      return handle;
    });
    const cutoffMarker =
      cutoff !== null &&
      marker({
        ...common,
        key: "cutoff marker",
        name: "Cutoff",
        className: "cut",
        value: cutoff,
        top: 6,
        bottom: frame.bottom,
        stops: scores.filter((score) => refer === null || isBetter(score, refer)),
        written: (score) => `Cutoff ${number(score)}`,
        preview: (score) => (readout.textContent = atCutoff(view, score)),
        commit: (score) => context.edit({ op: "cutoff", key: "cutoff", value: score }, "strategy"),
      });
    const referMarker =
      cutoff !== null &&
      refer !== null &&
      marker({
        ...common,
        key: "refer marker",
        name: "Start of the refer zone",
        className: "refer",
        value: refer,
        top: 31,
        bottom: frame.bottom,
        stops: scores.filter((score) => isBetter(cutoff, score)),
        written: (score) => `Refer ${number(score)}`,
        commit: (score) => context.edit({ op: "cutoff", key: "refer_from", value: score }, "strategy"),
        remove: () => context.edit({ op: "cutoff", key: "refer_from", value: null }, "strategy"),
      });
    return [
      zones,
      lines,
      histogram,
      rateTicks.map((rate) =>
        label(frame.right + 7, rateY(rate) + 4, axisPercent(rate), "start", "bad-text"),
      ),
      ticks(low, high, width / 90).map(
        (score) => score >= low && score <= high && label(x(score), frame.bottom + 15, number(score)),
      ),
      line(steps(strategy.approval_rate.map(y)), "development"),
      line(
        steps(
          strategy.bad_rate.map((rate, at) =>
            rate === null || strategy.approval_rate[at] <= 0.01 ? null : rateY(rate),
          ),
        ),
        "bad-rate",
      ),
      label(frame.left - 6, strip.top + 16, "Bucket", "end"),
      grades,
      limitMarkers,
      cutoffMarker,
      referMarker,
    ];
  });
}
