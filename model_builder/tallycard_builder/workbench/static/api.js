// Requests to the server. One that takes long shows its progress, and can be cancelled.

import { html } from "./dom.js";
import { percent, size } from "./format.js";

const POLL_MILLISECONDS = 500;

/** @type {Session} */
export const session = {
  name: null,
  role: null,
  csrf_cookie: "",
  max_upload: 0,
  has_database: false,
  first_project: null,
};

export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function readSession() {
  Object.assign(session, await request("GET", "/api/session"));
}

function csrfToken() {
  const start = `${session.csrf_cookie}=`;
  return (
    document.cookie
      .split("; ")
      .find((cookie) => cookie.startsWith(start))
      ?.slice(start.length) ?? ""
  );
}

/** @param {number} status @param {string} text */
function answer(status, text) {
  if (status >= 200 && status < 300) return text ? JSON.parse(text) : null;
  if (!status) throw new Refusal(0, "The workbench does not answer. Every edit that it confirmed is saved.");
  if (status === 401 && session.name) location.reload();
  throw new Refusal(
    status,
    text.startsWith("{") ? JSON.parse(text).detail : `The server answered ${status}.`,
  );
}

/** @param {string} method @param {string} path @param {unknown} [body] @param {string} [task] */
export async function request(method, path, body, task = "") {
  const headers = { "Content-Type": "application/json", "X-CSRFToken": csrfToken(), "X-Task": task };
  const response = await fetch(path, { method, headers, body: JSON.stringify(body) }).catch(() => null);
  return answer(response?.status ?? 0, (await response?.text()) ?? "");
}

/** @param {() => void} cancel */
function progressBar(cancel) {
  const box = /** @type {HTMLElement} */ (document.getElementById("progress"));
  const step = html("span");
  const button = html("button", { type: "button" }, "Cancel");
  button.onclick = () => {
    button.disabled = true;
    button.textContent = "Cancelling";
    cancel();
  };
  const row = html("div", {}, html("i", { class: "spinner" }), step, button);
  return {
    /** @param {string} text */
    show(text, canCancel = true) {
      button.hidden = !canCancel;
      step.textContent = text;
      if (!row.isConnected) box.append(row);
      box.hidden = false;
    },
    close() {
      row.remove();
      box.hidden = !box.childElementCount;
    },
  };
}

/** A request that may take long. @param {string} method @param {string} path @param {unknown} [body] */
export async function work(method, path, body) {
  const task = crypto.getRandomValues(new Uint32Array(2)).join("-");
  const started = Date.now();
  const bar = progressBar(() => request("DELETE", `/api/tasks/${task}`).catch(() => null));
  let isDone = false;
  const timer = setInterval(async () => {
    const step = await request("GET", `/api/tasks/${task}`).catch(() => null);
    const seconds = Math.round((Date.now() - started) / 1000);
    if (step && !isDone) bar.show(`${step.step} · ${seconds} s`, step.can_cancel);
  }, POLL_MILLISECONDS);
  try {
    return await request(method, path, body, task);
  } finally {
    isDone = true;
    clearInterval(timer);
    bar.close();
  }
}

/** @param {File} file */
export async function upload(file) {
  if (file.size > session.max_upload) {
    throw new Refusal(
      413,
      `"${file.name}" has ${size(file.size)}, and the limit is ${size(session.max_upload)}.`,
    );
  }
  const transfer = new XMLHttpRequest();
  let isCancelled = false;
  const bar = progressBar(() => {
    isCancelled = true;
    transfer.abort();
  });
  transfer.upload.onprogress = (event) =>
    bar.show(`Uploading ${file.name} · ${percent(event.loaded / event.total, 0)}`);
  transfer.open("PUT", `/api/upload?name=${encodeURIComponent(file.name)}`);
  transfer.setRequestHeader("X-CSRFToken", csrfToken());
  await new Promise((resolve) => {
    transfer.onloadend = resolve;
    transfer.send(file);
  });
  bar.close();
  if (isCancelled) throw new Refusal(0, "The upload was cancelled.");
  return answer(transfer.status, transfer.responseText);
}
