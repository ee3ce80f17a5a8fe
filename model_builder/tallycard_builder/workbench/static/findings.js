// Findings, each of which an analyst can accept with a note.

import { badge, button, form, hint, panel, problem, textBox } from "./controls.js";
import { html } from "./dom.js";
import { counted } from "./format.js";

/** @param {Finding} finding */
export function isBlocking(finding) {
  return finding.grave && !finding.acknowledged;
}

/**
 * The critical findings that are not accepted, then `between`, and then the other findings.
 * @param {Context} context @param {Finding[]} findings @param {Child} between
 */
export function aroundFindings(context, findings, between) {
  const [critical, others] = [
    findings.filter(isBlocking),
    findings.filter((finding) => !isBlocking(finding)),
  ];
  return [
    critical.length > 0 && panel("Critical findings", { class: "critical" }, findingList(context, critical)),
    between,
    others.length > 0 && panel("Findings", {}, findingList(context, others)),
    !findings.length && panel("Findings", {}, hint("Nothing needs attention.")),
  ];
}

/** @param {Context} context @param {Finding[]} findings */
function findingList(context, findings) {
  const entries = findings.map((finding, at) => {
    const place = `finding ${isBlocking(finding)} ${at}`;
    const exclude = () => context.edit({ op: "offer", names: finding.columns, offered: false }, place);
    // That finding names the protected column, and not the characteristics that stand in for it.
    const canExclude =
      finding.setting === "data.exclude" && finding.code !== "approval_ratio" && finding.columns.length > 0;
    const note = textBox(`note on ${finding.code} ${finding.columns}`, "", {
      required: true,
      placeholder: "Why it is acceptable",
      "aria-label": "Why it is acceptable",
    });
    const accept = () =>
      context.submit(
        { op: "acknowledge", code: finding.code, columns: finding.columns, note: note.value },
        place,
      );
    const tone = finding.grave ? badge("Critical", "bad") : badge("Note", "warn");
    return html(
      "li",
      {},
      html("p", {}, finding.acknowledged ? badge("Accepted", "good") : tone, finding.text),
      finding.note && html("p", { class: "note" }, finding.note),
      context.mayEdit &&
        !finding.acknowledged &&
        html(
          "div",
          { class: "answers" },
          canExclude &&
            button(`Exclude ${counted(finding.columns.length, "column")}`, exclude, {
              class: "quiet",
              title: finding.columns.join(", "),
            }),
          html(
            "details",
            {},
            html("summary", {}, "Accept with a note"),
            form("row", accept, note, html("button", {}, "Accept")),
          ),
        ),
      problem(place),
    );
  });
  return html("ul", { class: "findings" }, entries);
}
