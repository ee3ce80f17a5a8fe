// Figures that take a while follow an edit, so that they never hold up the redrawn card.

import { request } from "./api.js";

const PAUSE_MILLISECONDS = 350;

/** @template T */
export class Later {
  /** @type {T | null} */
  value = null;
  /** The value is of an earlier revision. */
  isOutdated = false;
  #address = "";
  #revision = "";
  #timer = 0;
  #show = () => {};

  /**
   * Fetch the value for this revision once the edits pause, unless it is given or already known.
   * @param {string} address @param {string} revision @param {() => void} show @param {T} [given]
   */
  follow(address, revision, show, given) {
    this.#show = show;
    if (!given && address === this.#address && revision === this.#revision) return;
    this.value = given ?? (address === this.#address ? this.value : null);
    this.#address = address;
    this.#revision = revision;
    this.isOutdated = !given;
    clearTimeout(this.#timer);
    if (given) return;
    this.#timer = setTimeout(async () => {
      const found = await request("GET", address).catch(() => undefined);
      if (found === undefined || address !== this.#address || revision !== this.#revision) return;
      this.value = found;
      this.isOutdated = false;
      this.#show();
    }, PAUSE_MILLISECONDS);
  }
}
