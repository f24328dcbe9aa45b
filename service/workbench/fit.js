// Fits a model of frequency and severity to a table of past losses, and shows the fit.

import { runJob } from "./api.js";
import { documentButtons } from "./documents.js";
import { button, el, fill, find, number, table, turns, warningList, withError } from "./dom.js";
import { field, fieldGrid, generalErrors, onSubmit, readForm, showErrors } from "./forms.js";
import { priceOn } from "./price.js";
import { announceSources, fits, tableName, tables } from "./sources.js";

const newFit = turns();

/** The fields that keep only some of a table's rows. `pointer` is that of the `where` list. */
export const filterFields = (pointer, columns = []) => [
  field("Only the rows where", `${pointer}/0/column`, { options: [["", "All rows"], ...columns] }),
  field("equals", `${pointer}/0/equals`, { type: "text" }),
];

/** A table's columns as a menu's options, perhaps only those of some types. */
export const columnOptions = (info, ...types) =>
  (info?.columns ?? [])
    .filter((column) => !types.length || types.includes(column.type))
    .map(({ name }) => [name, name]);

/** In place, drops a filter that has no column, and makes its value a number if that column is. */
export function tidyFilter(data) {
  const [filter] = data.where ?? [];
  if (!filter?.column) delete data.where;
  const numeric = columnOptions(tables.get(data.table_id), "integer", "number");
  const isNumeric = numeric.some(([name]) => name === filter?.column);
  if (isNumeric && Number.isFinite(parseFloat(filter.equals) + Number(filter.equals))) {
    filter.equals = Number(filter.equals);
  }
}

/** Shows the form for a fit to this table. */
export function offerFit(info) {
  const amounts = columnOptions(info, "number", "integer");
  const likely = amounts.find(([name]) => /loss|cost|damage|claim|amount/i.test(name));
  const dates = columnOptions(info, "date", "datetime");
  const years = columnOptions(info, "integer").filter(([name]) => /year/i.test(name));
  const status = el("span", { class: "note", role: "status" });
  const form = find("#fit").cloneNode();
  find("#fit").replaceWith(form);
  find("#fitted").hidden = true;
  newFit();
  fill(
    form,
    el("h2", {}, "Fit a model to it"),
    el(
      "p",
      { class: "note" },
      "For a history of losses. It finds how often they come, and how large.",
    ),
    fieldGrid(
      field("Column of losses", "/fit/data/column", { options: amounts, value: likely?.[0] ?? "" }),
      field("Column of dates", "/fit/date_column", {
        options: [["", "None"], ...dates, ...years],
        value: dates[0]?.[0] ?? "",
      }),
      field("First day observed", "/fit/period/start", { type: "date", hint: "Quiet years too" }),
      field("Last day observed", "/fit/period/end", { type: "date" }),
      ...filterFields("/fit/data/where", columnOptions(info)),
      field("Reporting threshold", "/fit/severity/threshold", {
        hint: "If small losses are missing",
      }),
      field("Name of the fit", "/name", { type: "text", value: tableName(info).slice(0, 200) }),
    ),
    el("div", { class: "actions" }, el("button", { class: "primary" }, "Fit"), status),
    generalErrors(),
  );
  // A fit is never left beside inputs that it did not have.
  form.addEventListener("input", () => {
    newFit();
    status.textContent = "";
    find("#fitted").hidden = true;
  });
  onSubmit(form, async () => {
    const isLatest = newFit();
    const request = readForm(form, {
      fit: { type: "compound", data: { table_id: info.id }, period: {} },
    });
    tidyFilter(request.fit.data);
    find("#fitted").hidden = true;
    status.textContent = "Fitting…";
    try {
      const job = await runJob("calibrations", request, isLatest);
      if (job && isLatest()) showFit(job, (error) => showErrors(form, error));
    } finally {
      if (isLatest()) status.textContent = "";
    }
  });
}

function showFit(job, onError) {
  const { result } = job;
  fits.set(job.id, job.name ?? job.id);
  announceSources();
  const words = (name) => name.replace(/[._]/g, " ");
  const chosen = result.candidates.filter((each) => each.selected).map((each) => words(each.name));
  const rows = result.parameters
    .filter((each) => !each.name.includes("monthly_weights"))
    .map((each) => [words(each.name), withError(each.estimate, each.std_error)]);
  const risk = { type: "calibrated", calibration_id: job.id };
  const heading = el("h2", { tabindex: -1 }, "The fit");
  fill(
    find("#fitted"),
    heading,
    el(
      "p",
      {},
      `The best for these ${number(result.observations)} losses: ${chosen.join(" and ")}.`,
    ),
    table("Parameters", ["Parameter", "Estimate"], rows, (column) => column > 0),
    warningList(result.warnings),
    el(
      "div",
      { class: "actions" },
      button("Price with this fit", () => priceOn(risk), { class: "primary" }),
      documentButtons("calibrations", () => job, onError),
    ),
  ).hidden = false;
  heading.focus();
}
