// The list of edits, and the spec that they add up to.

import { cell, editable, form, hint, panel, problem, scroll, table, textBox } from "./controls.js";
import { html } from "./dom.js";
import { counted, time } from "./format.js";

/** @param {EditEntry} edit */
function effect(edit) {
  if (!edit.changes.length) return html("small", {}, edit.effect);
  const changes = edit.changes.map((change) => html("li", {}, change));
  return html(
    "details",
    { class: "effect" },
    html("summary", { title: "What changed in the card" }, edit.effect || "What changed in the card"),
    html("ul", {}, changes),
  );
}

/** @param {Context} context @param {RecordView} view */
export function recordScreen(context, view) {
  const rows = view.edits.map((edit, at) => {
    const note = (/** @type {string} */ why) =>
      context.submit({ op: "note", number: edit.number, why }, "record");
    return html(
      "tr",
      {},
      html("td", { class: "soft" }, at + 1),
      cell(html("div", {}, edit.what), effect(edit)),
      html("td", { class: "unbroken" }, html("div", {}, edit.who), html("small", {}, time(edit.when))),
      html(
        "td",
        { class: "note-cell" },
        textBox(
          `note ${at}`,
          edit.why,
          { placeholder: "Why?", title: edit.why, "aria-label": `Note on edit ${at + 1}` },
          note,
        ),
      ),
    );
  });
  const summary = html(
    "small",
    {},
    `${counted(view.edits.length, "edit")} · holdout shown ${counted(view.holdout_looks, "time")}`,
  );
  const list = rows.length
    ? editable(context.mayEdit, table(["", "Edit and effect", "Who", "Note"], rows.reverse(), "inputs"))
    : html("p", { class: "empty" }, "There are no edits yet. Each one is listed here, and in the report.");
  const settings = html("textarea", {
    rows: 3,
    class: "code",
    required: true,
    key: "settings",
    "aria-label": "Keys to set, as TOML",
    placeholder: "[scale]\npdo = 40",
  });
  const apply = form(
    "stack padded",
    () => context.submit({ op: "settings", toml: settings.value }, "settings"),
    settings,
    problem("settings"),
    html("div", { class: "row" }, hint("Set any other key, as TOML."), html("button", {}, "Apply")),
  );
  const download = html(
    "a",
    { class: "button", href: `${context.path}/spec.toml`, download: "spec.toml" },
    "Download spec",
  );
  return [
    panel("Edits", { class: "fills", tools: summary }, problem("record"), scroll("edits", list)),
    panel(
      "Spec",
      { class: "fills", tools: download },
      scroll("spec", html("pre", {}, view.spec.replace(/^(#.*\n)*\n/, ""))),
      context.mayEdit && apply,
    ),
  ];
}
