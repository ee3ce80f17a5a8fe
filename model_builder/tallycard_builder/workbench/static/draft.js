// A draft's frame: its tabs and headline figures, and the one way in which edits are sent.

import { Refusal, session, work } from "./api.js";
import { binsScreen } from "./bins.js";
import { cardScreen } from "./card.js";
import { button, choice, clearProblems, problem, showProblem, topBar } from "./controls.js";
import { dataScreen } from "./data.js";
import { html, redraw } from "./dom.js";
import { capitalised } from "./format.js";
import { headline } from "./headline.js";
import { policyScreen } from "./policy.js";
import { recordScreen } from "./record.js";
import { releaseScreen } from "./release.js";

/** @type {Record<string, (context: Context, view: any) => Child>} */
const SCREENS = {
  data: dataScreen,
  bins: binsScreen,
  card: cardScreen,
  policy: policyScreen,
  record: recordScreen,
  release: releaseScreen,
};
/** These mean the same whatever edit came just before, so they can wait their turn. */
const CAN_WAIT = [
  "update",
  "add",
  "drop",
  "choose",
  "segments",
  "note",
  "reason",
  "build",
  "role",
  "offer",
  "bucket",
  "cutoff",
  "acknowledge",
  "undo",
  "redo",
];
const STALE = 409;

/** @type {DraftPage | null} */
let page = null;

class DraftPage {
  /** @param {HTMLElement} root @param {string} project @param {string} draft */
  constructor(root, project, draft) {
    this.root = root;
    this.project = project;
    this.draft = draft;
    this.path = `/api/projects/${project}/drafts/${draft}`;
    this.mayEdit = session.role !== "approver";
    this.screen = "bins";
    this.query = new URLSearchParams();
    /** @type {DraftState | null} */
    this.state = null;
    /** @type {Promise<unknown>} */
    this.queue = Promise.resolve();
    this.waiting = 0;
    /** How many times a load has brought changes that were made elsewhere. */
    this.changesSeen = 0;
  }

  /**
   * Requests go one at a time, so that each edit is made on the revision before it.
   * @template T @param {() => Promise<T>} action
   */
  inTurn(action) {
    this.waiting += 1;
    this.root.setAttribute("aria-busy", "true");
    const done = this.queue.then(action).finally(() => {
      this.waiting -= 1;
      this.root.setAttribute("aria-busy", String(this.waiting > 0));
    });
    this.queue = done.catch(() => null);
    return done;
  }

  get search() {
    return new URLSearchParams({ ...Object.fromEntries(this.query), screen: this.screen });
  }

  load() {
    const address = `${this.path}?${this.search}`;
    return this.inTurn(async () => {
      try {
        const state = await work("GET", address);
        if (state.revision !== this.state?.revision) this.changesSeen += 1;
        this.state = state;
        this.draw();
      } catch (error) {
        this.draw();
        showProblem("page", error);
      }
    });
  }

  /** @param {Edit} edit @param {string} place @param {boolean} keepsTyping */
  async send(edit, place, keepsTyping) {
    if (this.waiting && !CAN_WAIT.includes(edit.op)) {
      this.draw();
      showProblem(place, new Refusal(0, "The page was still being redrawn, so that edit was not made."));
      return false;
    }
    const [shown, changesSeen] = [this.state, this.changesSeen];
    return this.inTurn(async () => {
      clearProblems();
      try {
        // An edit may follow this page's own, but not those that it had not seen when it was made.
        const revision = (changesSeen === this.changesSeen ? this.state : shown)?.revision;
        const body = { revision, segment: shown?.segment, edit };
        this.state = await work("POST", `${this.path}/edits?${this.search}`, body);
      } catch (error) {
        if (!keepsTyping) this.draw();
        const isStale = error instanceof Refusal && error.status === STALE;
        showProblem(isStale ? "page" : place, error);
        if (isStale)
          this.root
            .querySelector('[data-problem="page"]')
            ?.append(button("Load the latest", () => this.load()));
        return false;
      }
      this.draw();
      const last = this.state?.last_edit;
      document.getElementById("announcement")?.replaceChildren(last ? `${last.what}. ${last.effect}` : "");
      return true;
    });
  }

  /** @param {string} screen @param {Record<string, string>} [query] */
  link(screen, query = {}) {
    const search = new URLSearchParams({ ...Object.fromEntries(this.query), ...query }).toString();
    return `#/${this.project}/${this.draft}/${screen}${search && "?"}${search}`;
  }

  draw() {
    if (page !== this) return;
    const { state, project, draft, path, mayEdit, query } = this;
    if (!state) return redraw(this.root, [this.bar(), problem("page"), html("main", { class: "screen" })]);
    /** @type {Context} */
    const context = {
      project,
      draft,
      state,
      path,
      mayEdit,
      query,
      edit: (edit, place) => this.send(edit, place, false),
      submit: (edit, place) => this.send(edit, place, true),
      link: (screen, more) => this.link(screen, more),
      redraw: () => this.draw(),
      reload: () => this.load(),
    };
    document.title = `${capitalised(state.screen)} · ${project} · Tallycard`;
    const screen = html(
      "main",
      { class: `screen ${state.screen}` },
      SCREENS[state.screen](context, state.view),
    );
    redraw(this.root, [
      this.bar(),
      state.headline && headline(context, state.headline),
      problem("page"),
      screen,
    ]);
  }

  bar() {
    const { state } = this;
    const tabs = Object.keys(SCREENS).map((screen) => {
      const isOpen = screen === "data" || state?.headline;
      const isCurrent = screen === (state?.screen ?? this.screen);
      const attributes = {
        href: isOpen ? this.link(screen) : null,
        key: `tab ${screen}`,
        "aria-current": isCurrent && "page",
      };
      return html("a", attributes, capitalised(screen));
    });
    /** @param {"undo" | "redo"} op */
    const step = (op) =>
      button(capitalised(op), () => this.step(op), { "aria-disabled": String(!state?.[`can_${op}`]) });
    /** @param {string} segment */
    const showSegment = (segment) => (location.hash = this.link(this.screen, { segment }));
    return topBar(
      html("span", { class: "place" }, html("b", {}, this.project), ` / ${this.draft}`),
      html("nav", { "aria-label": "Screens" }, tabs),
      state?.segment != null &&
        html(
          "label",
          { class: "segment" },
          "Segment",
          choice("segment", state.segments, state.segment, {}, showSegment),
        ),
      html("div", { class: "steps" }, this.mayEdit ? [step("undo"), step("redo")] : "Read-only"),
    );
  }

  /** @param {"undo" | "redo"} op */
  step(op) {
    if (this.mayEdit && this.state?.[`can_${op}`]) this.send({ op }, "page", false);
  }
}

/**
 * @param {HTMLElement} root @param {string} project @param {string} draft
 * @param {string} screen @param {URLSearchParams} query
 */
export function showDraft(root, project, draft, screen, query) {
  if (page?.project !== project || page.draft !== draft) page = new DraftPage(root, project, draft);
  page.screen = Object.hasOwn(SCREENS, screen) ? screen : "bins";
  page.query = query;
  if (!page.state) page.draw();
  return page.load();
}

export function leaveDraft() {
  page = null;
}

addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof HTMLElement && event.target.matches("[data-typing], textarea");
  const key = event.key.toLowerCase();
  if (isTyping || !(event.ctrlKey || event.metaKey) || !["z", "y"].includes(key)) return;
  event.preventDefault();
  page?.step(key === "y" || event.shiftKey ? "redo" : "undo");
});
