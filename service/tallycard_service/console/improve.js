// What would pass, for an account that was not approved.

import { breakable, call, element, table } from "./shared.js";

// `body` is the request that was scored, so later edits to the form do not change the question.
export function improvement(path, body) {
  const button = element("button", { type: "button", id: "improve" }, "What would pass?");
  const shown = element("div", { id: "improvement" }, element("p", {}, button));
  button.addEventListener("click", async () => {
    button.disabled = true;
    try {
      const response = await call(`${path}/improve`,
        { method: "POST", headers: { "Content-Type": "application/json" }, body });
      shown.replaceChildren(...answer(await response.json()));
    } catch (error) {
      button.disabled = false;
      shown.replaceChildren(element("p", {}, button), element("p", { class: "fault" }, error.message));
    }
  });
  return shown;
}

function answer(found) {
  const parts = [
    element("h3", {}, "What would pass"),
    element("p", {}, `The cutoff is ${found.cutoff}. ${found.message}`),
  ];
  if (!found.proposals.length) return parts;
  const rows = found.proposals.map((proposal, at) =>
    [`${at + 1}`, element("div", {}, proposal.changes.map(change)), proposal.score]);
  const note = "Each row is one way, scored by the card. This is no decision, and is not counted.";
  return [...parts, table(["Way", "Changes", "Score"], rows),
    element("p", { class: "soft" }, found.exhaustive ? note : `${note} Smaller changes may also pass.`)];
}

const change = ({ field, month, current, proposed }) => element("div", {}, breakable(field),
  month ? ` in ${month}` : null, ` from ${current ?? "missing"} to `, element("strong", {}, proposed));
