// The list of candidates, which the bins and the card both show.

import { button, hint, meter, numberCell, panel, problem, scroll, textBox, tick } from "./controls.js";
import { html, nodes, redraw } from "./dom.js";
import { capitalised, counted, fixed, signed } from "./format.js";
import { Later } from "./later.js";
import { sideSwitch } from "./points.js";
import { Sorting } from "./sorting.js";

/** @typedef {{ title: string, tip: string, value: (candidate: Candidate) => Maybe, written: (value: Maybe) => string }} Column */

/** @type {{ search: string, selected: string | null, sorting: Sorting }} */
const listing = { search: "", selected: null, sorting: new Sorting() };
/** @type {Later<Candidate[]>} */
const known = new Later();

/** @param {Candidate[]} candidates @param {Column[]} columns */
function inOrder(candidates, columns) {
  const wanted = listing.search.trim().toLowerCase();
  const shown = candidates
    .filter((candidate) => candidate.name.toLowerCase().includes(wanted))
    .sort((a, b) => Number(b.in_card) - Number(a.in_card) || (b.iv ?? -1) - (a.iv ?? -1));
  return listing.sorting.sorted(shown, columns);
}

/** @param {Candidate} candidate */
function remark(candidate) {
  const why = candidate.why && capitalised(candidate.why);
  if (candidate.is_leak) return html("small", { class: "bad", title: why }, "Likely target leak");
  if (!candidate.in_card) return html("small", { title: why }, why);
  if (candidate.is_cross) return html("small", {}, "A cross");
  return candidate.set_by_hand && html("small", { class: "by-hand" }, "Bins set by hand");
}

/** @param {Context} context @param {Candidate[]} candidates */
function leakWarning(context, candidates) {
  const names = candidates.filter((candidate) => candidate.is_leak).map(({ name }) => name);
  const exclude = () => context.edit({ op: "offer", names, offered: false }, "candidates");
  return (
    names.length > 0 &&
    html(
      "p",
      { class: "leaks" },
      counted(names.length, "likely target leak"),
      context.mayEdit && button("Exclude", exclude, { key: "exclude leaks", title: names.join(", ") }),
    )
  );
}

/**
 * @param {Context} context @param {Candidate[] | null} given After an edit of bins, they come later.
 * @param {string | null} selected @param {Column[]} more @param {(candidates: Candidate[]) => void} [shown]
 */
export function candidateList(context, given, selected, more, shown) {
  const address = `${context.path}/candidates?${new URLSearchParams({ segment: context.state.segment ?? "" })}`;
  known.follow(address, context.state.revision, () => show(), given ?? undefined);
  const count = html("small");
  let strongest = 1;
  /** @type {Column[]} */
  const columns = [
    {
      title: "IV",
      tip: "Information value in development",
      value: ({ iv }) => iv,
      written: (iv) => fixed(iv, 3),
    },
    ...more,
    {
      title: "Adds",
      tip: "The development Gini that adding it would gain",
      value: ({ gini_gain: gain }) => gain,
      written: (gain) => signed(gain, 2),
    },
  ];

  /** @param {Candidate} candidate */
  const row = (candidate) => {
    const { name, in_card } = candidate;
    const can_enter = candidate.iv !== null;
    const change = (/** @type {boolean} */ wanted) =>
      context.edit({ op: wanted ? "add" : "drop", name }, "candidates");
    const included = tick(
      `in ${name}`,
      in_card,
      { "aria-label": `${name} in the card`, disabled: !(context.mayEdit && can_enter) },
      change,
    );
    const title = can_enter
      ? html("a", { href: context.link("bins", { name }), key: `open ${name}`, title: name }, name)
      : html("span", { title: name }, name);
    const values = columns.map((column) => {
      const value = column.value(candidate);
      return numberCell(
        value !== null && [column.written(value), column.title === "IV" && meter(value / strongest)],
      );
    });
    return html(
      "tr",
      { class: in_card ? "in" : "out", "aria-current": name === selected && "true" },
      html("td", {}, included),
      html(
        "td",
        { class: "name" },
        title,
        remark(candidate),
      ),
      values,
    );
  };

  const body = scroll(`candidates under ${context.state.screen}`);
  const content = () => {
    const candidates = known.value ?? [];
    strongest = Math.max(...candidates.map((candidate) => candidate.iv ?? 0));
    count.textContent = `${candidates.filter(({ in_card }) => in_card).length} of ${candidates.length} in`;
    shown?.(candidates);
    const headings = html(
      "tr",
      {},
      html("th", { scope: "col" }, "In"),
      listing.sorting.heading("Name", show),
      columns.map(({ title, tip }) => listing.sorting.heading(title, show, tip)),
    );
    const rows = inOrder(candidates, columns).map(row);
    const list = html(
      "table",
      { class: known.isOutdated ? "candidates outdated" : "candidates" },
      html("thead", {}, headings),
      html("tbody", {}, rows),
    );
    return [leakWarning(context, candidates), rows.length ? list : hint("No candidate has such a name.")];
  };
  const show = () => redraw(body, content());
  body.append(...nodes(content()));
  const search = textBox("search", listing.search, {
    placeholder: "Search",
    "aria-label": "Search the candidates",
    class: "search",
  });
  search.addEventListener("input", () => {
    listing.search = search.value;
    show();
  });
  if (selected !== listing.selected)
    requestAnimationFrame(() => body.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" }));
  listing.selected = selected;
  return panel(
    ["Candidates ", count],
    { class: "fills listed", tools: search },
    problem("candidates"),
    body,
    sideSwitch("Show the card's points"),
  );
}

/** The columns that a cross can be made of, with the card's own first. */
export function crossable() {
  return (known.value ?? [])
    .filter((candidate) => candidate.iv !== null && !candidate.is_cross)
    .sort((a, b) => Number(b.in_card) - Number(a.in_card))
    .map(({ name }) => name);
}
