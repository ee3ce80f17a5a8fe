// Scales, axes and the draggable marker that the charts share.

import { svg } from "./dom.js";

/** @typedef {{ left: number, right: number, top: number, bottom: number }} Frame */

/** @param {number} from @param {number} to @param {number} start @param {number} end */
export function scale(from, to, start, end) {
  return (/** @type {number} */ value) => start + ((value - from) / (to - from || 1)) * (end - start);
}

/** Round values that cover a range. @param {number} low @param {number} high @param {number} count */
export function ticks(low, high, count) {
  const rough = (high - low || Math.abs(high) || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.floor(low / step);
  const last = Math.max(Math.ceil(high / step), first + 1);
  return Array.from({ length: last - first + 1 }, (_, at) => Number(((first + at) * step).toPrecision(12)));
}

/** @param {number} x @param {number} y @param {Child} text @param {string} [anchor] @param {string} [className] */
export function label(x, y, text, anchor = "middle", className = "") {
  return svg("text", { x, y, "text-anchor": anchor, class: className }, text);
}

/**
 * A vertical axis with its grid lines.
 * @param {Frame} frame @param {number} low @param {number} high @param {(value: number) => string} written
 */
export function verticalAxis(frame, low, high, written) {
  const values = ticks(low, high, Math.max(Math.round((frame.bottom - frame.top) / 28), 2));
  const y = scale(values[0], values[values.length - 1], frame.bottom, frame.top);
  const lines = values.map((value) => [
    svg("line", { class: "grid", x1: frame.left, x2: frame.right, y1: y(value), y2: y(value) }),
    label(frame.left - 6, y(value) + 4, written(value), "end"),
  ]);
  return { y, lines };
}

/** @param {number} share */
export function axisPercent(share) {
  return `${Number((100 * share).toPrecision(6))}%`;
}

/** A line that breaks where a point is absent. @param {(Interval | null)[]} points @param {string} className */
export function line(points, className) {
  const steps = points.map((point, at) =>
    point ? `${points[at - 1] ? "L" : "M"}${point[0].toFixed(1)} ${point[1].toFixed(1)}h0` : "",
  );
  return svg("path", { class: `line ${className}`, d: steps.join("") });
}

/** @param {number} left @param {number} top @param {number} right @param {number} bottom @param {string} className @param {string} [tip] */
export function box(left, top, right, bottom, className, tip) {
  const shape = {
    x: left,
    y: top,
    width: Math.max(right - left, 0),
    height: Math.max(bottom - top, 0),
    class: className,
  };
  return svg("rect", shape, tip && svg("title", {}, tip));
}

/** The position of the value that is closest to a target. @param {number[]} values @param {number} target */
export function nearest(values, target) {
  return values.reduce(
    (best, value, at) => (Math.abs(value - target) < Math.abs(values[best] - target) ? at : best),
    0,
  );
}

/** @param {MouseEvent} event @param {SVGElement} element */
export function pointerX(event, element) {
  return event.clientX - (element.ownerSVGElement ?? element).getBoundingClientRect().left;
}

/**
 * A vertical marker that moves between stops, by mouse or by keyboard. The arrow keys move it,
 * Enter or leaving it confirms, Escape puts it back, and Delete removes it.
 * @param {{
 *   key: string, name: string, className: string, value: number, stops: number[], top: number,
 *   bottom: number, enabled: boolean, isCompact?: boolean, lineFrom?: number, x: (value: number) => number,
 *   written: (value: number) => string, commit: (value: number) => unknown,
 *   remove?: () => unknown, preview?: (value: number) => void,
 * }} options
 */
export function marker(options) {
  const { x, top, bottom, written } = options;
  const stops = [...new Set([...options.stops, options.value])].sort((a, b) => x(a) - x(b) || a - b);
  const start = stops.indexOf(options.value);
  const lineTop = Math.max(top + 20, options.lineFrom ?? 0);
  const pill = svg("rect", { class: "pill", y: top, height: 20, rx: 5 });
  const text = label(0, top + 14, "");
  const element = svg(
    "g",
    {
      class: `marker ${options.className}`,
      key: options.key,
      role: "slider",
      tabindex: options.enabled ? 0 : null,
      "aria-label": options.name,
      "aria-valuemin": Math.min(...stops),
      "aria-valuemax": Math.max(...stops),
    },
    svg("rect", { class: "reach", x: -6, y: lineTop, width: 12, height: bottom - lineTop }),
    svg("line", { y1: lineTop, y2: bottom }),
    pill,
    text,
  );
  let at = start;
  let isSent = false;
  /** @param {number} stop */
  const place = (stop) => {
    at = Math.min(Math.max(stop, 0), stops.length - 1);
    text.textContent = options.isCompact && at === start ? "" : written(stops[at]);
    const width = 12 + 6.8 * text.textContent.length;
    pill.setAttribute("x", String(-width / 2));
    pill.setAttribute("width", String(width));
    element.setAttribute("transform", `translate(${x(stops[at])} 0)`);
    element.setAttribute("aria-valuenow", String(stops[at]));
    element.classList.toggle("moved", at !== start);
  };
  /** @param {number} stop */
  const move = (stop) => {
    place(stop);
    options.preview?.(stops[at]);
  };
  const confirm = () => {
    if (at === start || isSent) return;
    isSent = true;
    options.commit(stops[at]);
  };
  place(start);
  if (!options.enabled) return element;

  /** @type {number | null} */
  let grip = null;
  element.onpointerdown = (event) => {
    grip = pointerX(event, element) - x(stops[at]);
    element.setPointerCapture(event.pointerId);
  };
  element.onpointermove = (event) => {
    if (grip !== null) move(nearest(stops.map(x), pointerX(event, element) - grip));
  };
  element.onpointerup = () => {
    grip = null;
    confirm();
  };
  element.onpointercancel = () => {
    grip = null;
    move(start);
  };
  element.ondblclick = () => options.remove?.();
  element.onblur = () => setTimeout(() => element.isConnected && confirm());
  element.onkeydown = (event) => {
    const stride = event.shiftKey ? 5 : 1;
    if (event.key === "ArrowLeft") move(at - stride);
    else if (event.key === "ArrowRight") move(at + stride);
    else if (event.key === "Escape") move(start);
    else if (event.key === "Enter") confirm();
    else if (event.key === "Delete" || event.key === "Backspace") options.remove?.();
    else return;
    event.preventDefault();
  };
  return element;
}
