// Numbers and times as people read them. A figure that is absent is a dash.

const NONE = "–";

/** @param {Maybe | undefined} value @param {number} [digits] */
export function fixed(value, digits = 1) {
  if (value == null) return NONE;
  const text = value.toFixed(digits);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

/** @param {Maybe | undefined} value @param {number} [digits] */
export function signed(value, digits = 1) {
  const text = fixed(value, digits);
  return Number(text) > 0 ? `+${text}` : text;
}

/** @param {Maybe | undefined} share @param {number} [digits] */
export function percent(share, digits = 1) {
  return share == null ? NONE : `${fixed(100 * share, digits)}%`;
}

/** A bad rate, with a second decimal where it is low. @param {Maybe | undefined} share */
export function rate(share) {
  return percent(share, share && share < 0.01 ? 2 : 1);
}

/** @param {Maybe | undefined} value */
export function number(value) {
  if (value == null) return NONE;
  return value.toLocaleString("en-US", { maximumSignificantDigits: 12 }).replace("-", "−");
}

/** A number in a few characters. @param {Maybe} value */
export function brief(value) {
  if (value === null) return NONE;
  const notation = Math.abs(value) >= 100_000 ? "compact" : "standard";
  return value.toLocaleString("en-US", { notation, maximumSignificantDigits: 4 }).replace("-", "−");
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {number} bytes */
export function size(bytes) {
  return bytes < 2 ** 20
    ? `${Math.ceil(bytes / 2 ** 10)} kB`
    : `${brief(Math.round((10 * bytes) / 2 ** 20) / 10)} MB`;
}

/** @param {string | null} stamp */
export function time(stamp) {
  if (!stamp) return NONE;
  return new Date(stamp).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
}

/** @param {string} text */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {string} text @param {number} length */
export function shortened(text, length) {
  return text.length > length ? `${text.slice(0, Math.max(length - 1, 1))}…` : text;
}

/** The items of a list that was typed with commas. @param {string} text */
export function items(text) {
  return text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean);
}

/**
 * A typed number. Any other text is left as it is, for the server to refuse by name.
 * @param {string} text
 */
export function typedNumber(text) {
  const plain = text.trim().replace("−", "-");
  if (!plain) return null;
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(plain) && isFinite(Number(plain))
    ? Number(plain)
    : text;
}

/**
 * Typed cuts. A comma between digits could be a decimal or a thousands mark, so it does not part two.
 * @param {string} text
 */
export function typedCuts(text) {
  return text
    .split(/,?\s+|;\s*|,$/)
    .filter(Boolean)
    .map(typedNumber);
}
