// The Saved screen: the sponsor's jobs, and some of its prices side by side.

import { call, get, TRIAL } from "./api.js";
import { compare } from "./comparison.js";
import { documentButtons } from "./documents.js";
import { button, el, fill, find, moment, table, turns, withError } from "./dom.js";
import { editRequest, KINDS } from "./editor.js";
import {
  control,
  field,
  fieldGrid,
  generalErrors,
  onSubmit,
  readForm,
  showErrors,
} from "./forms.js";
import { openTerms } from "./price.js";

const STATUSES = ["succeeded", "queued", "running", "failed", "cancelled"];
const filters = find("#filters");
const kindField = field("Kind of job", null, { options: KINDS });
const newList = turns();
// The ids of the prices to compare, in the order in which they were ticked.
const ticked = new Set();
const fail = (error) => showErrors(filters, error);

export function setUpSaved() {
  const statuses = [["", "Any"], ...STATUSES.map((status) => [status, status])];
  const name = field("Name contains", "/name_contains", { type: "search" });
  fill(filters, fieldGrid(kindField, name, field("Status", "/status", { options: statuses })));
  filters.append(generalErrors());
  onSubmit(filters, listJobs);
  filters.addEventListener("input", showSaved);
}

export const showSaved = () => filters.requestSubmit();

/** Shows the jobs that pass the filters. With a `cursor`, the next page follows `jobs`. */
async function listJobs(cursor, jobs = []) {
  const isLatest = newList();
  const kind = control(kindField).value;
  const page = await get(
    `${kind}?${new URLSearchParams(readForm(filters, cursor ? { cursor } : {}))}`,
  );
  if (!isLatest()) return;
  const all = [...jobs, ...page.items.filter((job) => job.metadata?.workbench !== TRIAL.workbench)];
  const headers = ["Name", "Headline", "Submitted", "Actions"];
  fill(
    find("#jobs"),
    all.length
      ? table(
          "Jobs",
          headers,
          all.map((job) => jobRow(kind, job)),
        )
      : el("p", {}, "There are none."),
    page.next_cursor && button("Show more", () => listJobs(page.next_cursor, all).catch(fail)),
  );
}

function jobRow(kind, job) {
  const route = `${kind}/${job.id}`;
  const name = job.name ?? "No name";

  function tick(isTicked) {
    ticked[isTicked ? "add" : "delete"](job.id);
    compare(ticked).catch(fail);
  }

  async function open() {
    const text = await (await call(`${route}/request`)).text();
    if (kind !== "pricings" || !openTerms(JSON.parse(text))) editRequest(kind, text);
  }

  async function remove() {
    if (!confirm(`Delete “${name}”?`)) return;
    await call(route, { method: "DELETE" });
    dispatchEvent(new Event("job-deleted"));
    tick(false);
    showSaved();
  }

  const { headline } = job;
  const box = {
    type: "checkbox",
    checked: ticked.has(job.id),
    onchange: (e) => tick(e.target.checked),
  };
  const comparable = kind === "pricings" && headline;
  const actions = [
    button("Open", () => open().catch(fail)),
    job.status === "succeeded" && documentButtons(kind, () => job, fail),
    button("Delete", () => remove().catch(fail)),
  ];
  return [
    comparable ? el("label", { class: "tick" }, el("input", box), name) : name,
    headline
      ? [withError(headline.value, headline.std_error), el("small", {}, headline.label)]
      : [job.status, el("small", {}, job.error?.detail)],
    moment(job.created_at),
    el("div", { class: "actions", role: "group", "aria-label": name }, actions),
  ];
}
