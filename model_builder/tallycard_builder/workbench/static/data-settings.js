// The forms that say what the data means: its outcome, samples, rules and history windows.

import { button, choice, field, form, hint, panel, problem, textBox, tick } from "./controls.js";
import { html } from "./dom.js";
import { items, typedNumber } from "./format.js";

const FLAG_MEANINGS = new Map(Object.entries({ 0: "good", 1: "bad", false: "good", true: "bad" }));

/** @param {Context} context @param {SpecDocument} changes A key that is null is removed. @param {string} place */
function update(context, changes, place) {
  return context.submit({ op: "update", changes }, place);
}

/** @param {DataView} view @param {string} key @param {string | undefined} value @param {string} none @param {(name: string) => unknown} [commit] */
function columnChoice(view, key, value, none, commit) {
  return choice(key, [["", none], ...view.columns.map(({ name }) => name)], value ?? "", {}, commit);
}

/** @param {Context} context @param {DataView} view */
export function outcomePanel(context, view) {
  const { data = {}, panel: months } = view.spec;
  const known = new Map(Object.entries(view.values));
  const meanings = html("div", { class: "meanings" });
  /** @type {Map<string, HTMLSelectElement>} */
  const lists = new Map();
  /** @param {string} name */
  const showValues = (name) => {
    lists.clear();
    const given = (/** @type {string} */ kind) =>
      name === data.target ? (data[kind] ?? []).map(String) : [];
    for (const value of known.get(name) ?? []) {
      let usual = given("good").length ? "indeterminate" : "good";
      // Only a flag's meanings go without saying.
      if (!given("bad").length)
        usual = FLAG_MEANINGS.get(known.get(name)?.length === 2 ? value.toLowerCase() : "") ?? "";
      const meaning = ["bad", "good", "indeterminate"].find((kind) => given(kind).includes(value)) ?? usual;
      lists.set(
        value,
        choice(
          `meaning of ${value}`,
          [
            ["", "Choose"],
            ["good", "Good"],
            ["bad", "Bad"],
            ["indeterminate", "Left out"],
          ],
          meaning,
          { required: true, "aria-label": `Meaning of ${value}` },
        ),
      );
    }
    meanings.replaceChildren(
      ...[...lists].map(([value, list]) => html("div", {}, html("span", { title: value }, value), list)),
    );
  };
  const target = columnChoice(
    view,
    "target",
    data.target,
    months ? "None: by the bad definition" : "Choose a column",
    showValues,
  );
  showValues(target.value);

  const isMonthly = tick(
    "monthly",
    Boolean(months) || view.has_performance_file,
    {},
    (checked) => (monthly.hidden = !checked),
  );
  const id = columnChoice(view, "account id", data.id, "Choose a column");
  /** A file of performance has columns of its own. @param {string} key @param {string} none */
  const ofMonths = (key, none) =>
    view.has_performance_file ? textBox(key, months?.[key]) : columnChoice(view, key, months?.[key], none);
  const [period, delinquency] = [ofMonths("period", "Choose a column"), ofMonths("delinquency", "None")];
  const bad = textBox("bad when", months?.bad, {
    class: "code",
    placeholder: view.supported_bad ?? "days_past_due >= 90",
  });
  const observation = textBox("observation", months?.observation?.join(", "), {
    placeholder: view.months.length ? `Such as ${view.months[view.months.length >> 1]}` : "",
  });
  const [history, horizon] = [
    textBox("history", months?.history, { placeholder: "6" }),
    textBox("horizon", months?.horizon, { placeholder: "12" }),
  ];
  const monthly = html(
    "div",
    { class: "stack", hidden: !isMonthly.checked },
    html("div", { class: "row" }, field("Account", id), field("Month", period)),
    field("Months or days past due", delinquency),
    field("Bad when", bad, view.supported_bad && `The roll rates support ${view.supported_bad}.`),
    field("Observation months", observation, "By default the latest with a whole horizon."),
    html("div", { class: "row" }, field("Months of history", history), field("Horizon", horizon)),
  );

  const apply = () => {
    /** @param {string} kind */
    const meant = (kind) => {
      const values = [...lists].filter(([, list]) => list.value === kind).map(([value]) => value);
      return values.length ? values : null;
    };
    const keepsValues =
      target.value === data.target &&
      [...lists.values()].every((list) => list.selectedOptions[0].defaultSelected);
    const values = { bad: meant("bad"), good: meant("good"), indeterminate: meant("indeterminate") };
    const outcome = keepsValues ? {} : { target: target.value || null, ...values };
    if (!isMonthly.checked) return update(context, { data: outcome, panel: null }, "outcome");
    const settings = {
      period: period.value,
      delinquency: delinquency.value || null,
      bad: bad.value.trim() || null,
      observation: items(observation.value).map(typedNumber),
      history: typedNumber(history.value),
      horizon: typedNumber(horizon.value),
    };
    return update(context, { data: { ...outcome, id: id.value || null }, panel: settings }, "outcome");
  };
  const monthlyLabel = view.has_performance_file
    ? "Outcomes come from monthly performance"
    : "Each account has a row for each month";
  return panel(
    "Outcome",
    {},
    form(
      "stack padded",
      apply,
      field("Target", target),
      meanings,
      html("label", { class: "inline" }, isMonthly, monthlyLabel),
      monthly,
      problem("outcome"),
      html("button", { key: "set outcome" }, "Set the outcome"),
    ),
  );
}

/**
 * A section of the spec that holds SQL by name.
 * @param {Context} context @param {DataView} view @param {string} section @param {string} title @param {string} example
 */
export function sqlPanel(context, view, section, title, example) {
  const entries = Object.entries(view.spec[section] ?? {}).map(([name, sql]) => {
    const place = `${section} ${name}`;
    const set = (/** @type {string | null} */ text) =>
      update(context, { [section]: { [name]: text } }, place);
    const box = html(
      "textarea",
      {
        key: place,
        class: "code",
        rows: Math.min(Math.ceil(sql.length / 32), 6),
        "aria-label": `SQL of ${name}`,
      },
      sql,
    );
    box.onchange = () => set(box.value);
    return html(
      "div",
      { class: "sql" },
      html("b", {}, name),
      button("Remove", () => set(null), { class: "quiet", "aria-label": `Remove ${name}` }),
      box,
      problem(place),
    );
  });
  const name = textBox(`new ${section}`, "", {
    required: true,
    placeholder: "Name",
    "aria-label": `${title}: name`,
  });
  const sql = html("textarea", {
    class: "code",
    rows: 2,
    required: true,
    placeholder: example,
    "aria-label": `${title}: SQL`,
  });
  const add = () => update(context, { [section]: { [name.value.trim()]: sql.value } }, section);
  const adding = form(
    "sql",
    add,
    name,
    html("button", { "aria-label": `${title}: add` }, "Add"),
    sql,
    problem(section),
  );
  return panel(title, {}, html("div", { class: "stack padded" }, entries, adding));
}

/** @param {Context} context @param {DataView} view */
export function samplePanel(context, view) {
  const { split = {} } = view.spec;
  const setSplit = (/** @type {string} */ key) => (/** @type {string} */ text) =>
    update(context, { split: { [key]: typedNumber(text) } }, "samples");
  return panel(
    "Samples",
    {},
    html(
      "div",
      { class: "stack padded" },
      html(
        "div",
        { class: "row" },
        field(
          "Holdout share",
          textBox("holdout", split.holdout, { placeholder: "0.3" }, setSplit("holdout")),
        ),
        field(
          "Out of time from",
          textBox(
            "out of time",
            split.out_of_time_from,
            { placeholder: "None" },
            setSplit("out_of_time_from"),
          ),
        ),
      ),
      problem("samples"),
    ),
  );
}

/** @param {Context} context @param {DataView} view */
export function segmentPanel(context, view) {
  const segmentBy = (/** @type {string} */ by) => context.edit({ op: "segments", by }, "segments");
  const rules = html(
    "textarea",
    { key: "segment rules", class: "code", rows: 3, placeholder: "new: months_on_book < 12\nothers: TRUE" },
    view.segment_rules,
  );
  return panel(
    "Segments",
    {},
    form(
      "stack padded",
      () => context.submit({ op: "segments", rules: rules.value }, "segments"),
      field(
        "One for each value of",
        columnChoice(view, "segment by", view.spec.segmentation?.by, "No column", segmentBy),
      ),
      field("Or one for each line", rules, "An account is in the first one whose condition it meets."),
      problem("segments"),
      html("button", { key: "set segments" }, "Set the segments"),
    ),
  );
}

/** @param {Context} context @param {DataView} view */
export function readingPanel(context, view) {
  const { data = {} } = view.spec;
  /** @param {string} title @param {string} key @param {string} placeholder @param {(text: string) => unknown} read */
  const setting = (title, key, placeholder, read) =>
    field(
      title,
      textBox(key, [data[key] ?? []].flat().join(", "), { placeholder }, (text) =>
        update(context, { data: { [key]: text.trim() ? read(text) : null } }, "reading"),
      ),
    );
  return panel(
    "Reading",
    {},
    html(
      "div",
      { class: "stack padded" },
      html(
        "div",
        { class: "row" },
        setting("Header row", "header_row", "Detected", typedNumber),
        setting("Sheet", "sheet", "The first", String),
      ),
      html(
        "div",
        { class: "row" },
        setting("Encoding", "encoding", "Detected", String),
        setting("Delimiter", "delimiter", "Detected", String),
      ),
      setting("Also means missing", "missing", "Such as n/a, ?", items),
      problem("reading"),
    ),
  );
}

/** @param {Context} context @param {DataView} view */
export function windowPanel(context, view) {
  const excluded = new Set(view.spec.data?.exclude ?? []);
  /** @type {Map<string, string[]>} */
  const bySuffix = new Map();
  for (const [column, windows] of Object.entries(view.windows)) {
    for (const name of Object.keys(windows)) {
      const suffix = name.slice(column.length + 1);
      bySuffix.set(suffix, [...(bySuffix.get(suffix) ?? []), name]);
    }
  }
  if (!bySuffix.size) return null;
  const ticks = [...bySuffix].map(([suffix, names]) => {
    const offered = names.filter((name) => !excluded.has(name)).length;
    const box = tick(`window ${suffix}`, offered > 0, {}, (isOffered) =>
      context.edit({ op: "offer", names, offered: isOffered }, "windows"),
    );
    box.indeterminate = offered > 0 && offered < names.length;
    return html("label", { class: suffix.length > 12 ? "inline long" : "inline", title: names.join(", ") }, box, suffix);
  });
  return panel(
    "History windows",
    {},
    html("div", { class: "windows padded" }, ticks),
    problem("windows"),
    hint("These are for every monthly column. Click a column to read what its windows mean, and tick them singly."),
  );
}
