// One characteristic's bins over its fine classes. A number's cuts are dragged, added and removed here.

import { chart, svg } from "./dom.js";
import { brief, counted, number, rate, shortened } from "./format.js";
import { axisPercent, box, label, marker, nearest, pointerX, scale, verticalAxis } from "./plot.js";

const APART_WIDTH = 58;
const CHARACTER_WIDTH = 6.4;

/** @param {BinRow} bin */
export function isOrdinary(bin) {
  return bin.kind === "interval" || bin.kind === "group";
}

/** Where a value lies, counted in fine classes. @param {number[]} fineCuts @param {number} value */
function position(fineCuts, value) {
  const below = fineCuts.filter((cut) => cut <= value).length;
  if (fineCuts[below - 1] === value) return below;
  if (below === 0 || below === fineCuts.length) return below + 0.5;
  return below + (value - fineCuts[below - 1]) / (fineCuts[below] - fineCuts[below - 1]);
}

/** @param {Context} context @param {Characteristic} characteristic */
export function binChart(context, characteristic) {
  return chart("bin-chart", `Bad rate by bin of ${characteristic.name}`, (width, height) => {
    const { fine, cuts, fine_cuts: fineCuts } = characteristic;
    const ordinary = characteristic.bins.filter(isOrdinary);
    const apart = characteristic.bins.filter((bin) => !isOrdinary(bin) && bin.rows);
    const apartWidth = Math.min(APART_WIDTH, width / 3 / apart.length);
    const right = width - 14 - (apart.length ? 12 + apart.length * apartWidth : 0);
    const volume = { top: height - 24 - Math.max(0.14 * height, 26), bottom: height - 24 };
    const frame = { left: 46, right: width - 14, top: cuts ? 50 : 24, bottom: volume.top - 8 };
    const x = scale(0, fine.length, frame.left, right);
    const typical = fine.reduce((sum, { rows }) => sum + rows, 0) / fine.length / 4;
    const rates = [...characteristic.bins, ...fine.filter(({ rows }) => rows >= typical)].map(
      (group) => group.bad_rate ?? 0,
    );
    const { y, lines } = verticalAxis(frame, 0, Math.min(1.05 * Math.max(...rates), 1), axisPercent);
    const clipped = (/** @type {number} */ value) => Math.max(y(value), frame.top);
    const tall = scale(
      0,
      Math.max(...[...fine, ...apart].map(({ rows }) => rows)),
      volume.bottom,
      volume.top,
    );
    const starts = cuts
      ? cuts.map((cut) => position(fineCuts, cut))
      : ordinary.slice(1).map((_, at) => fine.filter(({ bin }) => bin <= at).length);
    const edges = [0, ...starts, fine.length].map(x);

    /** @param {BinRow} bin @param {number} from @param {number} to */
    const level = (bin, from, to) =>
      bin.bad_rate !== null &&
      bin.bad_rate_low !== null &&
      bin.bad_rate_high !== null && [
        box(from, clipped(bin.bad_rate_high), to, clipped(bin.bad_rate_low), "interval"),
        svg("line", { class: "level", x1: from, x2: to, y1: y(bin.bad_rate), y2: y(bin.bad_rate) }),
        to - from > 40 &&
          label(
            (from + to) / 2,
            Math.max(clipped(bin.bad_rate_high) - 6, frame.top + 2),
            rate(bin.bad_rate),
            "middle",
            "value",
          ),
      ];
    const slot = (right - frame.left) / fine.length;
    const inset = Math.max(0.5, slot * 0.08);
    const classes = fine.map((group, at) => [
      box(
        x(at) + inset,
        Math.min(tall(group.rows), volume.bottom - Math.sign(group.rows)),
        x(at + 1) - inset,
        volume.bottom,
        "volume",
        `${group.label}: ${counted(group.rows, "account")}, ${rate(group.bad_rate)} bad`,
      ),
      group.bad_rate !== null &&
        svg("circle", {
          class: "fine",
          cx: x(at + 0.5),
          cy: clipped(group.bad_rate),
          r: slot > 20 ? 3.5 : 2.5,
        }),
      !cuts &&
        slot > 30 &&
        label(x(at + 0.5), height - 8, shortened(group.label, Math.floor(slot / CHARACTER_WIDTH) - 1)),
    ]);
    const others = apart.map((bin, at) => {
      const from = right + 12 + at * apartWidth;
      return [
        box(from + 2, frame.top, from + apartWidth - 2, volume.bottom, "stripe"),
        box(
          from + 8,
          tall(bin.rows),
          from + apartWidth - 8,
          volume.bottom,
          "volume",
          `${bin.label}: ${counted(bin.rows, "account")}`,
        ),
        level(bin, from + 2, from + apartWidth - 2),
        label(
          from + apartWidth / 2,
          height - 8,
          shortened(bin.label.replace("special ", ""), Math.floor(apartWidth / CHARACTER_WIDTH)),
        ),
      ];
    });
    const every = Math.ceil(64 / slot);
    return [
      ordinary.map(
        (_, at) => at % 2 === 1 && box(edges[at], frame.top, edges[at + 1], volume.bottom, "stripe"),
      ),
      lines,
      label(frame.left - 6, volume.bottom - 2, "Count", "end"),
      classes,
      ordinary.map((bin, at) => level(bin, edges[at], edges[at + 1])),
      others,
      fineCuts.map((cut, at) => (at + 1) % every === 0 && label(x(at + 1), height - 8, brief(cut))),
      cuts &&
        cutControls(
          context,
          characteristic,
          cuts,
          (value) => x(position(fineCuts, value)),
          { ...frame, right },
          volume.bottom,
        ),
    ];
  });
}

/**
 * @param {Context} context @param {Characteristic} characteristic @param {number[]} cuts
 * @param {(value: number) => number} x @param {import("./plot.js").Frame} frame @param {number} bottom
 */
function cutControls(context, characteristic, cuts, x, frame, bottom) {
  const { name, fine_cuts: fineCuts } = characteristic;
  const free = fineCuts.filter((cut) => !cuts.includes(cut));
  const split = (/** @type {number} */ at) => context.edit({ op: "split", name, at }, "bins");
  const halfWidth = (/** @type {number} */ cut) => 7 + 3.4 * number(cut).length;
  // Labels that would overlap go on a second row. `taken` is how far each row is filled.
  const taken = [-Infinity, -Infinity];
  const markers = cuts.map((cut, at) => {
    const fitting = taken.findIndex((end) => x(cut) - halfWidth(cut) >= end);
    const isCompact = fitting < 0;
    const row = isCompact ? taken.indexOf(Math.min(...taken)) : fitting;
    taken[row] = x(cut) + (isCompact ? 7 : halfWidth(cut));
    return marker({
      key: `cut ${at}`,
      name: `Cut ${at + 1}`,
      className: "cut",
      value: cut,
      top: 25 - 22 * row,
      lineFrom: 45,
      bottom,
      x,
      isCompact,
      enabled: context.mayEdit,
      stops: free.filter((stop) => stop > (cuts[at - 1] ?? -Infinity) && stop < (cuts[at + 1] ?? Infinity)),
      written: number,
      commit: (value) => context.edit({ op: "cuts", name, cuts: cuts.with(at, value) }, "bins"),
      remove: () => context.edit({ op: "merge", name, first: at }, "bins"),
    });
  });
  if (!context.mayEdit || !free.length) return markers;

  const text = label(0, frame.bottom - 26, "", "middle", "value");
  const ghost = svg(
    "g",
    { class: "ghost", visibility: "hidden" },
    svg("line", { y1: frame.top, y2: bottom }),
    text,
  );
  const surface = box(frame.left, frame.top, frame.right, frame.bottom, "surface");
  const under = (/** @type {MouseEvent} */ event) => free[nearest(free.map(x), pointerX(event, surface))];
  surface.onpointermove = (event) => {
    ghost.setAttribute("visibility", "visible");
    ghost.setAttribute("transform", `translate(${x(under(event))} 0)`);
    text.textContent = `Split at ${number(under(event))}`;
  };
  surface.onpointerleave = () => ghost.setAttribute("visibility", "hidden");
  surface.onclick = (event) => split(under(event));
  const suggestions = characteristic.bins.map(
    ({ best_split: cut }) =>
      typeof cut === "number" &&
      svg(
        "g",
        { class: "suggestion", transform: `translate(${x(cut)} ${frame.bottom})`, onclick: () => split(cut) },
        svg("title", {}, `The best cut in this bin: ${number(cut)}`),
        svg("circle", { r: 7 }),
        svg("path", { d: "M-3.5 0h7M0 -3.5v7" }),
      ),
  );
  return [surface, ghost, markers, suggestions];
}
