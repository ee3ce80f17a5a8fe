// The parts from which every screen is made.

import { Refusal, request, session, upload } from "./api.js";
import { html } from "./dom.js";
import { size } from "./format.js";

/** @param {Child} title @param {{ class?: string, tools?: Child }} options @param {Child[]} content */
export function panel(title, options, ...content) {
  const tools = html("div", { class: "tools" }, options.tools);
  const heading = html("header", {}, html("h2", {}, title), tools);
  return html("section", { class: `panel ${options.class ?? ""}` }, heading, content);
}

/** @param {string} key @param {Child[]} content */
export function scroll(key, ...content) {
  return html("div", { class: "scroll", key }, content);
}

/** @param {Child} text @param {() => unknown} action @param {Attributes} [attributes] */
export function button(text, action, attributes = {}) {
  const key = typeof text === "string" ? text : null;
  return html("button", { type: "button", key, onclick: () => action(), ...attributes }, text);
}

/** @param {string} label @param {Child} control @param {Child} [hint] */
export function field(label, control, hint) {
  return html(
    "div",
    { class: "field" },
    html("label", {}, html("span", {}, label), control),
    hint && html("small", {}, hint),
  );
}

/**
 * A line of text. With `commit`, leaving it or pressing Enter gives its new value.
 * @param {string} key @param {unknown} value @param {Attributes} [attributes]
 * @param {(text: string) => unknown} [commit]
 */
export function textBox(key, value, attributes = {}, commit) {
  const given = { type: "text", key, value: String(value ?? ""), autocomplete: "off" };
  return committing(html("input", { ...given, ...attributes }), commit);
}

/**
 * As `textBox`, for a sentence that may take several lines on screen.
 * @param {string} key @param {string | null} value @param {Attributes} attributes
 * @param {(text: string) => unknown} commit
 */
export function sentenceBox(key, value, attributes, commit) {
  const box = html("textarea", { key, rows: 2, class: "sentence", ...attributes }, value);
  box.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  return committing(box, (text) => commit(text.replace(/\s*\n\s*/g, " ")));
}

/**
 * @template {HTMLInputElement | HTMLTextAreaElement} Box
 * @param {Box} box @param {(text: string) => unknown} [commit]
 */
function committing(box, commit) {
  box.oninput = () => (box.dataset.typing = "yes");
  let committed = box.value;
  const finish = () => {
    delete box.dataset.typing;
    if (box.value === committed) return;
    committed = box.value;
    commit?.(box.value);
  };
  box.onchange = finish;
  box.onkeydown = (event) => {
    if (event.key === "Enter") finish();
  };
  // A redraw may have carried typed text into this box, which then reports no change.
  box.onblur = () => setTimeout(() => box.isConnected && finish());
  return box;
}

/**
 * @param {string} key @param {(string | [string, string])[]} options Values, or values with texts.
 * @param {string} value @param {Attributes} [attributes] @param {(value: string) => unknown} [commit]
 */
export function choice(key, options, value, attributes = {}, commit) {
  const list = html("select", { key, ...attributes });
  for (const option of options) {
    const [given, text] = typeof option === "string" ? [option, option] : option;
    list.append(new Option(text, given, given === value, given === value));
  }
  list.onchange = () => commit?.(list.value);
  return list;
}

/**
 * @param {string} key @param {boolean} checked @param {Attributes} [attributes]
 * @param {(checked: boolean) => unknown} [commit]
 */
export function tick(key, checked, attributes = {}, commit) {
  const box = html("input", { type: "checkbox", key, checked, ...attributes });
  box.onchange = () => commit?.(box.checked);
  return box;
}

/**
 * Buttons of which one is pressed.
 * @param {string[]} options @param {string} value @param {(value: string) => unknown} commit
 */
export function switcher(options, value, commit) {
  const buttons = options.map((option) =>
    button(
      option,
      () => {
        for (const each of buttons) each.setAttribute("aria-pressed", String(each.textContent === option));
        commit(option);
      },
      { "aria-pressed": String(option === value) },
    ),
  );
  return html("div", { class: "switch" }, buttons);
}

/** @param {string} className @param {() => unknown} submit @param {Child[]} content */
export function form(className, submit, ...content) {
  const element = html("form", { class: className }, content);
  element.onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  return element;
}

/** Controls that only someone who may edit can use. @param {boolean} enabled @param {Child[]} content */
export function editable(enabled, ...content) {
  return html("fieldset", { disabled: !enabled }, content);
}

/** A heading that starts with # is over numbers. @param {string[]} headings @param {Child} rows */
export function table(headings, rows, className = "") {
  const cells = headings.map((text) =>
    html("th", { scope: "col", class: text.startsWith("#") ? "number" : null }, text.replace(/^#/, "")),
  );
  return html(
    "table",
    { class: className },
    html("thead", {}, html("tr", {}, cells)),
    html("tbody", {}, rows),
  );
}

/** @param {Child[]} content */
export function cell(...content) {
  return html("td", {}, content);
}

/** @param {Child[]} content */
export function numberCell(...content) {
  return html("td", { class: "number" }, content);
}

/** @param {Child} text @param {string} [tone] */
export function badge(text, tone = "") {
  return html("span", { class: `badge ${tone}` }, text);
}

/** @param {Child[]} content */
export function hint(...content) {
  return html("p", { class: "hint" }, content);
}

/** A bar whose length is a share of its track. @param {number} share */
export function meter(share, className = "") {
  const bar = html("i");
  bar.style.width = `${100 * Math.min(Math.max(share, 0), 1)}%`;
  return html("span", { class: `meter ${className}` }, bar);
}

/** The place where a refusal is explained. @param {string} place */
export function problem(place) {
  return html("p", { class: "problem", role: "alert", "data-problem": place });
}

export function clearProblems() {
  for (const shown of document.querySelectorAll("[data-problem]")) shown.textContent = "";
}

/** @param {string} place @param {unknown} error */
export function showProblem(place, error) {
  if (!(error instanceof Refusal)) throw error;
  const slot =
    document.querySelector(`[data-problem="${CSS.escape(place)}"]`) ??
    document.querySelector('[data-problem="page"]');
  slot?.replaceChildren(error.message);
  slot?.scrollIntoView({ block: "nearest" });
}

/** Run an action, and explain a refusal in place. @param {string} place @param {() => Promise<unknown>} action */
export async function attempt(place, action) {
  clearProblems();
  await action().catch((error) => showProblem(place, error));
}

/**
 * A list of the workbench's files, with a button that uploads another and chooses it.
 * @param {string} label @param {FileEntry[]} files @param {string} none The text for no file.
 * @param {string} place @param {(name: string) => void} [chosen]
 */
export function filePicker(label, files, none, place, chosen) {
  /** @param {FileEntry} file @returns {[string, string]} */
  const option = (file) => [file.name, `${file.name} (${size(file.size)})`];
  const list = choice(label, [["", none], ...files.map(option)], "", {}, chosen);
  const input = html("input", { type: "file", class: "unseen", "aria-label": `Upload: ${label}` });
  input.onchange = () =>
    attempt(place, async () => {
      const file = input.files?.[0];
      if (!file) return;
      await upload(file).finally(() => (input.value = ""));
      [...list.options].find((known) => known.value === file.name)?.remove();
      list.append(new Option(option(file)[1], file.name, false, true));
      chosen?.(file.name);
    });
  const element = html(
    "div",
    { class: "picker" },
    field(label, list),
    html("label", { class: "button" }, "Upload", input),
  );
  return { element, list };
}

/** @param {Child[]} content */
export function topBar(...content) {
  const signOut = async () => {
    await request("POST", "/api/sign-out");
    location.reload();
  };
  const person = session.role === "owner" ? session.name : `${session.name} · ${session.role}`;
  return html(
    "header",
    { class: "top" },
    html(
      "a",
      { class: "brand", href: "#/", title: "All projects" },
      html("img", { src: "/static/icon.svg", alt: "" }),
      "Tallycard",
    ),
    content,
    html("div", { class: "person" }, person, session.role !== "owner" && button("Sign out", signOut)),
  );
}
