// Each bin's bad rate from one period to the next: small in its row, and together in one chart.

import { chart, html, svg } from "./dom.js";
import { rate, shortened } from "./format.js";
import { axisPercent, label, line, scale, verticalAxis } from "./plot.js";

const TONES = 8;

/** @param {Characteristic} characteristic */
function highestRate({ bins }) {
  return Math.max(...bins.flatMap((bin) => bin.over_time.map((value) => value ?? 0)));
}

/** @param {BinRow} bin @param {(at: number) => number} x @param {(value: number) => number} y */
function placed(bin, x, y) {
  return bin.over_time.map((value, at) => (value === null ? null : /** @type {Interval} */ ([x(at), y(value)])));
}

/** All of a characteristic's are on one scale. @param {Characteristic} characteristic @param {number} at */
export function sparkline(characteristic, at) {
  const { periods, bins } = characteristic;
  const [x, y] = [scale(0, periods.length - 1, 2, 82), scale(0, highestRate(characteristic), 20, 2)];
  const words = periods.map((period, when) => `${period}: ${rate(bins[at].over_time[when])}`).join("\n");
  return svg(
    "svg",
    { class: "spark", width: 84, height: 22, role: "img" },
    svg("title", {}, words),
    line(placed(bins[at], x, y), `tone-${at % TONES}`),
  );
}

/** Lines that cross show bins whose order does not hold. @param {Characteristic} characteristic */
export function overTimeChart(characteristic) {
  const { periods, fewest_in_period: fewest } = characteristic;
  const drawn = characteristic.bins
    .map((bin, at) => ({ bin, tone: `tone-${at % TONES}` }))
    .filter(({ bin }) => bin.over_time.some((value) => value !== null));
  const drawing = chart("over-time", "Each bin's bad rate over time", (width, height) => {
    const frame = { left: 46, right: width - 14, top: 10, bottom: height - 26 };
    const x = scale(-0.5, periods.length - 0.5, frame.left, frame.right);
    const { y, lines } = verticalAxis(frame, 0, highestRate(characteristic), axisPercent);
    const every = Math.ceil(64 / (x(1) - x(0)));
    return [
      lines,
      periods.map((period, at) => at % every === 0 && label(x(at), height - 9, period)),
      drawn.map(({ bin, tone }) => [
        line(placed(bin, x, y), tone),
        bin.over_time.map(
          (value, at) =>
            value !== null &&
            svg(
              "circle",
              { class: `dot ${tone}`, cx: x(at), cy: y(value), r: 3 },
              svg("title", {}, `${bin.label}, ${periods[at]}: ${rate(value)}`),
            ),
        ),
      ]),
    ];
  });
  const keys = drawn.map(({ bin, tone }) => html("span", { class: `key ${tone}` }, shortened(bin.label, 28)));
  return html(
    "figure",
    {},
    html("figcaption", {}, `Bad rate over time, where a bin has ${fewest} accounts or more`),
    drawing,
    html("div", { class: "legend" }, keys),
  );
}
