// The form for one account: its fields and, for a behavioural card, a row for each month.

import { breakable, byId, element, table } from "./shared.js";

// `name` is the field as the service names it in an error.
const input = (name, value, more = {}) =>
  element("input", { name, value: value ?? "", autocomplete: "off", ...more });

export function showForm(details) {
  const steady = details.fields.filter((field) => !field.monthly);
  byId("fields").replaceChildren(...steady.map((field, index) => labelled(details, field, index)));
  const months = details.example.history ?? [];
  byId("history").hidden = !months.length;
  const period = details.panel?.period;
  const keys = [...new Set([period, ...Object.keys(months[0] ?? {})])];
  const rows = months.map((month, at) => keys.map((key) => input(`history[${at}].${key}`, month[key],
    { "aria-label": `${key}, month ${at + 1}`, "data-key": key })));
  byId("history").replaceChildren(...(months.length ? [element("h3", {}, "History"), table(keys, rows)] : []));
}

function labelled(details, field, index) {
  const categories = details.table.filter((each) => each.characteristic === field.name)
    .flatMap((each) => each.bins.flatMap((bin) => bin.categories ?? []));
  const choices = [...new Set(categories)].slice(0, 500).map((value) => element("option", { value }, value));
  return element("label", {}, breakable(field.name),
    input(field.name, details.example.features[field.name], { list: `choices-${index}` }),
    element("datalist", { id: `choices-${index}` }, choices));
}

export function readForm() {
  const values = (parent, key) =>
    Object.fromEntries([...parent.querySelectorAll("input")].map((each) => [key(each), each.value]));
  const history = [...byId("history").querySelectorAll("tbody tr")].map((row) => values(row, (each) => each.dataset.key));
  return { features: values(byId("fields"), (each) => each.name), ...(history.length && { history }) };
}

export function markWrong(errors) {
  const inputs = [...byId("score-form").querySelectorAll("input")];
  for (const each of inputs) each.setAttribute("aria-invalid", errors.some((error) => error.field === each.name));
  inputs.find((each) => each.getAttribute("aria-invalid") === "true")?.focus();
}
