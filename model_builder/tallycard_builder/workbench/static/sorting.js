// The order of a list, which a click on one of its headings changes.

import { button } from "./controls.js";
import { html } from "./dom.js";

export class Sorting {
  /** The heading that was clicked. With none, the list is in its usual order. */
  #title = "";
  #isReversed = false;

  /**
   * The first click sorts, the second reverses, and the third goes back to the usual order.
   * @param {string} title @param {() => void} show @param {string} [tip] A column of numbers has one.
   */
  heading(title, show, tip) {
    const isChosen = this.#title === title;
    const sort = () => {
      this.#title = isChosen && this.#isReversed ? "" : title;
      this.#isReversed = isChosen && !this.#isReversed;
      show();
    };
    const order = isChosen && (this.#isReversed === Boolean(tip) ? "ascending" : "descending");
    return html(
      "th",
      { scope: "col", class: tip ? "number" : null, "aria-sort": order },
      button(title, sort, { title: tip }),
    );
  }

  /**
   * Numbers go from the highest down, and those that are absent last. Any other heading is the name's.
   * @template {{ name: string }} Row
   * @param {Row[]} rows @param {{ title: string, value: (row: Row) => Maybe }[]} columns
   */
  sorted(rows, columns) {
    if (!this.#title) return rows;
    const column = columns.find(({ title }) => title === this.#title);
    const direction = this.#isReversed ? -1 : 1;
    return rows.toSorted((a, b) => {
      if (!column) return direction * a.name.localeCompare(b.name, "en", { numeric: true });
      const [first, second] = [column.value(a), column.value(b)];
      return first === null || second === null
        ? Number(first === null) - Number(second === null)
        : direction * (second - first);
    });
  }
}
