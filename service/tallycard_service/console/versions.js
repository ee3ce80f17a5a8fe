// Each version's role, with a link to its report.

import { byId, call, element, hasKey } from "./shared.js";

export const pathOf = (name, version) => `v1/models/${encodeURIComponent(name)}/versions/${version}`;

export function roleOf(model, number) {
  if (number === model.version) return "live";
  if (number === model.challenger) return `challenger, ${Number((100 * model.share).toPrecision(6))}%`;
  return number === model.shadow ? "shadow" : "on request only";
}

export function showRoles(model) {
  const item = (number, role, link = null) => element("li", { class: role.split(/\W/)[0] },
    element("strong", {}, `Version ${number}`), ` ${role} `, link);
  const loaded = model.versions.map((number) =>
    item(number, roleOf(model, number), model.reports.includes(number) ? reportLink(model, number) : null));
  byId("roles").replaceChildren(...[...loaded, ...model.pending.map((number) => item(number, "pending"))].reverse());
}

function reportLink(model, number) {
  const href = `${pathOf(model.name, number)}/report`;
  const link = element("a", { href, target: "_blank", "aria-label": `Report of version ${number}` }, "Report");
  // A link cannot carry the key, so the report is fetched. Its tab keeps this page's content policy.
  link.addEventListener("click", async (event) => {
    if (!hasKey()) return;
    event.preventDefault();
    try {
      window.open(URL.createObjectURL(await (await call(href)).blob()));
    } catch (error) {
      byId("fault").textContent = error.message;
    }
  });
  return link;
}
