// The card's points table, with the points that the last edit changed marked.

import { button, numberCell, panel, scroll } from "./controls.js";
import { html } from "./dom.js";
import { number, signed } from "./format.js";

/** The points of the revision on screen, and of the one that was shown before it. */
const seen = { of: "", revision: "", now: new Map(), before: new Map() };

/** @param {Context} context @param {PointsTable} card @param {string | null} selected */
export function pointsTable(context, card, selected) {
  const of = `${context.path} ${context.state.segment}`;
  if (seen.of !== of || seen.revision !== context.state.revision) {
    Object.assign(seen, {
      of,
      revision: context.state.revision,
      before: seen.of === of ? seen.now : new Map(),
      now: new Map(),
    });
  }
  const most = Math.max(
    ...card.characteristics.flatMap(({ bins }) => bins.map(({ points }) => Math.abs(points))),
  );

  /** @param {string} name @param {CardBin} bin */
  const row = (name, bin) => {
    const key = JSON.stringify([name, bin.label]);
    seen.now.set(key, bin.points);
    const change = bin.points - (seen.before.get(key) ?? bin.points);
    const bar = html("i", { class: bin.points < 0 ? "below" : "above" });
    bar.style.width = `${(50 * Math.abs(bin.points)) / (most || 1)}%`;
    return html(
      "tr",
      {},
      html("td", { class: "name", title: bin.label }, html("span", {}, bin.label)),
      html("td", { class: "diverging" }, bar),
      numberCell(
        change !== 0 && html("small", { class: "change" }, signed(change, Number.isInteger(change) ? 0 : 2)),
        number(bin.points),
      ),
    );
  };
  const groups = card.characteristics.map(({ name, bins }) =>
    html(
      "tbody",
      { "aria-current": name === selected && "true" },
      html(
        "tr",
        {},
        html(
          "th",
          { colspan: 3, scope: "rowgroup" },
          html("a", { href: context.link("bins", { name }) }, name),
        ),
      ),
      bins.filter((bin) => bin.share !== 0).map((bin) => row(name, bin)),
    ),
  );
  const base = html("small", {}, `Base ${number(card.base_points)}`);
  return panel(
    "Points",
    { class: "fills points", tools: base },
    scroll("points", html("table", {}, groups)),
    sideSwitch("Show the candidates"),
  );
}

/** A narrow window has room for the candidates or the points, and this changes which. @param {string} text */
export function sideSwitch(text) {
  const change = () => {
    document.body.classList.toggle("shows-points");
    for (const other of document.querySelectorAll("button.side-switch"))
      if (other instanceof HTMLElement && other.checkVisibility()) other.focus();
  };
  return button(text, change, { class: "side-switch" });
}
