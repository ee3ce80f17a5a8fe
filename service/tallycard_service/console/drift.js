// Expected against actual shares, as a pair of bars for each bin.

import { breakable, byId, element, percent, within } from "./shared.js";

const NAMES = new Map([["_score", "Score"], ["_segment", "Mix of segments"]]);

export function showDrift(stability) {
  const minutes = Math.max(Math.round(stability.window_seconds / 60), 1);
  byId("drift-about").textContent =
    `${stability.accounts.toLocaleString("en")} accounts in the last ${minutes} minutes, on this ` +
    `instance. PSI needs ${stability.min_accounts.toLocaleString("en")}.`;
  const all = [stability.score, ...stability.characteristics].filter(Boolean);
  byId("charts").replaceChildren(...all.map(chart));
}

function chart(drift) {
  const bins = drift.bins.filter((bin) => bin.expected || bin.actual);
  const top = Math.max(...bins.flatMap((bin) => [bin.expected ?? 0, bin.actual ?? 0]));
  const bar = (kind, share) => {
    const made = element("div", { class: `bar ${kind}` });
    made.style.width = percent((share ?? 0) / top);
    return made;
  };
  const rows = bins.map((bin) => {
    const told = `expected ${percent(bin.expected) || "unknown"}, actual ${percent(bin.actual ?? 0)}`;
    return element("div", { class: "bin" }, element("span", {}, bin.bin),
      element("div", { role: "img", "aria-label": told, title: told },
        bar("expected", bin.expected), bar("actual", bin.actual)));
  });
  const verdict = drift.psi === null ? drift.status : `PSI ${drift.psi.toFixed(3)}, ${drift.status}`;
  return element("figure", {},
    element("figcaption", {},
      element("strong", {}, breakable(within(drift.segment, NAMES.get(drift.characteristic) ?? drift.characteristic))),
      element("span", { class: drift.psi === null ? "soft" : drift.status }, verdict)),
    rows);
}
