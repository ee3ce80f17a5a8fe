// Elements are made from nodes and text, never from markup, so users' text stays text.

/** @type {WeakMap<Element, (width: number, height: number) => SVGElement>} */
const drawings = new WeakMap();

/**
 * @template {Element} T
 * @param {T} element @param {Attributes} attributes @param {Child[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      element.addEventListener(name.slice("on".length), /** @type {EventListener} */ (value));
    } else if (value != null && value !== false) {
      element.setAttribute(name === "key" ? "data-key" : name, value === true ? "" : String(value));
    }
  }
  element.append(...nodes(children));
  return element;
}

/** @param {Child} child @returns {(Node | string)[]} */
export function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (child == null || child === false) return [];
  return [child instanceof Node ? child : String(child)];
}

/**
 * An HTML element. A `key` lets it keep its focus and its scroll position when a page is redrawn.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} [attributes] @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} [attributes] @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * A box whose drawing is made at the size that the layout gives it.
 * @param {string} className @param {string} label
 * @param {(width: number, height: number) => Child} draw
 */
export function chart(className, label, draw) {
  const box = html("div", { class: `chart ${className}` });
  drawings.set(box, (width, height) =>
    svg("svg", { width, height, role: "group", "aria-label": label }, draw(width, height)),
  );
  return box;
}

/** @param {Element} root */
export function paint(root) {
  const boxes = [...root.querySelectorAll(".chart")].map((box) => ({
    box,
    width: box.clientWidth,
    height: box.clientHeight,
  }));
  for (const { box, width, height } of boxes) {
    if (width) box.replaceChildren(...nodes(drawings.get(box)?.(width, height)));
  }
}

/** @param {Element} root @param {string} key */
export function byKey(root, key) {
  return /** @type {HTMLElement | null} */ (root.querySelector(`[data-key="${CSS.escape(key)}"]`));
}

/**
 * Replace an element's content, and keep the focus, what is being typed, and scroll positions.
 * @param {Element} root @param {Child} content
 */
export function redraw(root, content) {
  const focused = document.activeElement;
  const focusKey = focused && root.contains(focused) ? focused.getAttribute("data-key") : null;
  const fallback = focused?.closest("[data-focus-fallback]")?.getAttribute("data-focus-fallback");
  const typing = isTextBox(focused) && focused.dataset.typing ? focused : null;
  const scrolled = [...root.querySelectorAll(".scroll[data-key]")].map((box) => ({
    key: box.getAttribute("data-key") ?? "",
    top: box.scrollTop,
  }));
  // Chromium reports a change when a field that is being typed in is removed.
  root.addEventListener("change", ignore, true);
  root.replaceChildren(...nodes(content));
  root.removeEventListener("change", ignore, true);
  paint(root);
  for (const { key, top } of scrolled) byKey(root, key)?.scrollTo(0, top);
  if (focusKey === null) return;
  const successor = byKey(root, focusKey) ?? byKey(root, fallback ?? "");
  successor?.focus({ preventScroll: true });
  if (typing && isTextBox(successor) && successor.dataset.key === focusKey) {
    successor.value = typing.value;
    successor.dataset.typing = "yes";
    successor.setSelectionRange(typing.selectionStart, typing.selectionEnd);
  }
}

/** @param {Element | null} element */
function isTextBox(element) {
  return element instanceof HTMLInputElement || element instanceof HTMLTextAreaElement;
}

/** @param {Event} event */
function ignore(event) {
  event.stopPropagation();
}
