// The part of the term sheet that says where one peril's events come from.

import { button, el } from "./dom.js";
import { columnOptions, filterFields } from "./fit.js";
import { control, field, fieldGrid, setOptions } from "./forms.js";
import { fits, tableName, tables } from "./sources.js";

const SOURCES = [
  ["", "Choose"],
  ["compound", "Poisson and lognormal"],
  ["calibrated", "A fit"],
  ["year_table", "A year loss table"],
  ["event_table", "An event loss table"],
];

export const eventTermFields = (pointer) => [
  field("Franchise", `${pointer}/franchise`),
  field("Event deductible", `${pointer}/event_deductible`),
  field("Event cap", `${pointer}/event_cap`),
];

/**
 * The fields of peril number `index`, or of the only one if `index` is null. Their `refresh`
 * shows those that suit the source, and fills their menus. Given the `risk` that they are about
 * to be filled from, it lists whatever that names too.
 */
export function perilFields(index, onRemove) {
  const several = index !== null;
  const at = several ? `/risk/perils/${index}/risk` : "/risk";
  const source = field("Events come from", `${at}/type`, { options: SOURCES, wide: true });
  const model = fieldGrid(
    field("Events a year", `${at}/frequency/rate`),
    field("Mean of log loss", `${at}/severity/mu`),
    field("Deviation of log loss", `${at}/severity/sigma`),
    !several && el("small", { class: "whole" }, "The page opens on invented figures."),
  );
  const fit = field("Fit", `${at}/calibration_id`, { options: [], wide: true });
  const tableId = field("Table", `${at}/table_id`, { options: [], wide: true });
  const lossColumn = field("Column of losses", `${at}/loss_column`, { options: [] });
  const [filterColumn, filterValue] = filterFields(`${at}/where`);
  const years = field("Years simulated", `${at}/years`);
  const scale = field("Multiply losses by", `${at}/scale`);
  const fitted = fieldGrid(fit);
  const tabled = fieldGrid(tableId, years, lossColumn, filterColumn, filterValue, scale);

  const name =
    several && field("Name of the peril", `/risk/perils/${index}/name`, { type: "text" });
  const ownTerms = several && [
    el("summary", {}, "Event terms for this peril"),
    fieldGrid(eventTermFields(`/bond/trigger/perils/${index}`)),
  ];
  const element = el(
    "fieldset",
    {},
    el("legend", {}, several ? `Peril ${index + 1}` : "The risk"),
    fieldGrid(name, source),
    [model, fitted, tabled],
    several && [el("details", {}, ownTerms), button(`Remove peril ${index + 1}`, onRemove)],
  );

  // These belong to one table, and would misstate another.
  control(tableId).addEventListener("change", () => {
    for (const each of [years, lossColumn, filterColumn, scale]) control(each).value = "";
  });

  function offer(menu, blank, options, wanted = control(menu).value) {
    const unlisted = wanted && !options.some(([value]) => value === wanted);
    setOptions(control(menu), [["", blank], ...options, ...(unlisted ? [[wanted, wanted]] : [])]);
  }

  function refresh(risk = {}) {
    const type = control(source).value;
    model.hidden = type !== "compound";
    fitted.hidden = type !== "calibrated";
    tabled.hidden = !type.endsWith("_table");
    offer(fit, "Choose one, or make it under Data", [...fits], risk.calibration_id);
    const known = [...tables.values()].map((each) => [each.id, tableName(each)]);
    offer(tableId, "Choose one, or upload it under Data", known, risk.table_id);
    const info = tables.get(control(tableId).value);
    offer(lossColumn, "Detect", columnOptions(info, "number", "integer"), risk.loss_column);
    offer(filterColumn, "All rows", columnOptions(info), risk.where?.[0]?.column);
    filterValue.hidden = !control(filterColumn).value;
  }

  return { element, refresh };
}
