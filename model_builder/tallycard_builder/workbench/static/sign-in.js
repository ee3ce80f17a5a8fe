import { readSession, request } from "./api.js";
import { attempt } from "./controls.js";

const form = /** @type {HTMLFormElement} */ (document.querySelector("form"));
form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt("page", async () => {
    await readSession();
    await request("POST", "/api/sign-in", Object.fromEntries(new FormData(form)));
    location.reload();
  });
});
