// What the console and the API page share. Text only ever enters a page as text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat().filter((child) => child !== null));
  return made;
}

export function table(headings, rows, attributes = {}) {
  const row = (tag) => (cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  return element("table", attributes,
    element("thead", {}, row("th")(headings)), element("tbody", {}, rows.map(row("td"))));
}

// A name such as `months_since_last_late` may wrap after an underscore, and nowhere else.
export const breakable = (name) =>
  element("span", {}, name.split(/(?<=[^_]_)/).flatMap((part) => [part, element("wbr", {})]));

export const percent = (share, places = 1) => (share == null ? "" : `${(100 * share).toFixed(places)}%`);

export const within = (segment, name) => (segment ? `${segment}: ${name}` : name);

export class Refusal extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `The service answered ${status}.`);
    this.status = status;
    this.errors = problem.errors ?? [];
  }
}

// The key is kept in memory alone, so it goes when the page does.
let key = "";

export const hasKey = () => key !== "";

export async function call(path, options = {}) {
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(path, { ...options, headers }).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response;
}

export const get = async (path) => (await call(path)).json();

// Run a page's first load, and ask for a key for as long as the service wants one.
export async function start(load) {
  try {
    await load();
    byId("key-form")?.remove();
    byId("fault").textContent = "";
    byId("loaded").hidden = false;
  } catch (error) {
    const locked = error.status === 401;
    byId("fault").textContent = locked ? (key ? "The service refused that key." : "") : error.message;
    if (locked && !byId("key-form")) askForKey(load);
  }
}

function askForKey(load) {
  const input = element("input", { type: "password", autocomplete: "off", required: "" });
  const form = element("form", { class: "row" },
    element("label", {}, "API key", input), element("button", {}, "Use this key"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    key = input.value.trim();
    start(load);
  });
  byId("loaded").before(element("section", { id: "key-form" }, form));
  input.focus();
}
