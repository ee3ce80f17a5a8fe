// The address chooses the page: #/ for the projects, or #/PROJECT/DRAFT/SCREEN?QUERY.

import { readSession, session } from "./api.js";
import { paint } from "./dom.js";
import { leaveDraft, showDraft } from "./draft.js";
import { showProjects } from "./projects.js";

const root = /** @type {HTMLElement} */ (document.getElementById("app"));

function route() {
  const [, path = "", query = ""] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  const [project, draft, screen] = path.split("/");
  if (project && draft) return showDraft(root, project, draft, screen, new URLSearchParams(query));
  leaveDraft();
  return showProjects(root);
}

await readSession();
if (location.search) {
  // The token has signed us in, and should not stay in the address bar or the history.
  const first = session.first_project ? `#/${session.first_project}/main/bins` : "";
  history.replaceState(null, "", `/${location.hash || first}`);
}
addEventListener("hashchange", route);
addEventListener("resize", () => paint(root));
route();
