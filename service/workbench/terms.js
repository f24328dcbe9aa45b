// The term sheet: a form for a layer on one peril or several, and the request that it makes.

import { button, el, fill, find } from "./dom.js";
import { tidyFilter } from "./fit.js";
import { control, field, fieldGrid, fillForm, generalErrors, readForm } from "./forms.js";
import { eventTermFields, perilFields } from "./peril.js";

// Invented figures, so that the page opens on a price.
const MODEL = {
  type: "compound",
  frequency: { type: "poisson", rate: 1.7 },
  severity: { type: "lognormal", mu: 4.2, sigma: 1.2 },
};
const FIRST_REQUEST = {
  bond: {
    face_value: 100,
    term_years: 3,
    trigger: { type: "layer", basis: "occurrence", attachment: 900, exhaustion: 1500 },
    coupon: { type: "floating", spread: 0.07, per_year: 4 },
  },
  risk: MODEL,
  rates: { type: "flat", rate: 0.04 },
  spread_models: [{ type: "lane" }],
  engine: { type: "auto" },
};

// Under this name the term sheet outlasts a reload of its tab.
const DRAFT = "catbond-terms";

export const termsForm = find("#terms");
const perilList = el("div");
let perils = [];

const attachment = field("Attachment", "/bond/trigger/attachment");
const exhaustion = field("Exhaustion", "/bond/trigger/exhaustion");
const basis = field("Basis", "/bond/trigger/basis", {
  options: [
    ["occurrence", "Occurrence"],
    ["aggregate", "Annual aggregate"],
  ],
});
const coupon = field("Coupon", "/bond/coupon/type", {
  options: [
    ["floating", "Floating"],
    ["fixed", "Fixed"],
    ["", "None"],
  ],
});
const spread = field("Spread, % a year", "/bond/coupon/spread", { type: "percent" });
const fixedRate = field("Rate, % a year", "/bond/coupon/rate", { type: "percent" });
const perYear = field("Payments a year", "/bond/coupon/per_year");
const engine = field("Engine", "/engine/type", {
  options: [
    ["auto", "Automatic"],
    ["", "Monte Carlo"],
    ["monte_carlo", "Monte Carlo, with set paths"],
    ["exact", "Exact"],
  ],
});
const paths = field("Paths", "/engine/paths", { hint: "100,000 if left blank" });

/** Builds the form. `onChange` is called whenever the user has changed the terms. */
export function setUpTerms(onChange) {
  const group = (legend, ...content) => el("fieldset", {}, el("legend", {}, legend), content);
  const more = (summary, ...fields) =>
    el("details", {}, el("summary", {}, summary), fieldGrid(fields));
  const markets = [
    ["lane", "Lane's model"],
    ["wang", "Wang's model"],
    ["", "None"],
  ];
  fill(
    termsForm,
    el("h2", {}, "The term sheet"),
    generalErrors(),
    fieldGrid(field("Name of the deal", "/name", { type: "text", wide: true })),
    group(
      "The layer, in the unit of the losses",
      fieldGrid(attachment, exhaustion, basis),
      more("Event terms", ...eventTermFields("/bond/trigger")),
    ),
    group(
      "The bond",
      fieldGrid(
        field("Face value", "/bond/face_value"),
        field("Currency", "/bond/currency", { type: "text" }),
        field("Term in years", "/bond/term_years"),
        ...[coupon, spread, fixedRate, perYear],
      ),
    ),
    perilList,
    button("Add a peril", () => changePerils((list) => list.push(newPeril(list)))),
    group(
      "The market",
      fieldGrid(
        field("Riskless rate, %", "/rates/rate", { type: "percent" }),
        field("Market spread", "/spread_models/0/type", { options: markets }),
        engine,
        paths,
      ),
    ),
    // Lets the Enter key submit the form.
    el("button", { hidden: true }),
  );
  termsForm.noValidate = true;
  termsForm.addEventListener("submit", (event) => event.preventDefault());
  termsForm.addEventListener("change", (event) => {
    refresh();
    onChange(event.target);
  });
  addEventListener("sources-changed", refresh);
  writeTerms(JSON.parse(sessionStorage.getItem(DRAFT)) ?? FIRST_REQUEST);
  addEventListener("pagehide", () => sessionStorage.setItem(DRAFT, JSON.stringify(readLoosely())));
}

function refresh() {
  const type = control(coupon).value;
  spread.hidden = type !== "floating";
  fixedRate.hidden = type !== "fixed";
  perYear.hidden = !type;
  paths.hidden = control(engine).value !== "monte_carlo";
  for (const peril of perils) peril.refresh();
}

/** The request that the form makes. It throws a `Problem` if a field holds no valid number. */
export function readTerms() {
  const request = readForm(termsForm, { bond: { trigger: {} }, risk: {} });
  const { trigger } = request.bond;
  request.bond.trigger = { type: "layer", ...trigger };
  request.rates = { type: "flat", ...request.rates };
  const list = request.risk.perils;
  if (list) request.risk = { type: "multi_peril", perils: list };
  // Each peril has its place in this list, so that an error's pointer finds its field.
  if (trigger.perils) {
    request.bond.trigger.perils = list.map(({ name }, at) => ({ name, ...trigger.perils[at] }));
  }
  for (const { risk = {} } of list ?? [request]) {
    if (risk.type === "compound") {
      risk.frequency = { type: "poisson", ...risk.frequency };
      risk.severity = { type: "lognormal", ...risk.severity };
    }
    tidyFilter(risk);
  }
  return request;
}

function writeTerms(request) {
  const list = request.risk.perils;
  const risks = list?.map((peril) => peril.risk) ?? [request.risk];
  perils = risks.map((risk, index) => {
    const fields = perilFields(list ? index : null, () =>
      changePerils((all) => all.splice(index, 1)),
    );
    fields.refresh(risk);
    return fields;
  });
  fill(
    perilList,
    perils.map((peril) => peril.element),
  );
  fillForm(termsForm, request);
  refresh();
}

/** Fills the form from a request, and says so, unless the form cannot state all of it. */
export function tryTerms(request) {
  const before = readLoosely();
  writeTerms(request);
  if (canonical(readLoosely()) === canonical(request)) return true;
  writeTerms(before);
  return false;
}

/** Gives this risk to a peril that awaits one, or else makes it the only risk. Says if it did. */
export function setRisk(risk) {
  const request = readLoosely();
  const list = request.risk.perils;
  const waiting = list?.find((peril) => !peril.risk?.type);
  const question = `Replace all ${list?.length} perils? To keep them, add a peril under Price first.`;
  if (list && !waiting && !confirm(question)) return false;
  (waiting ?? request).risk = risk;
  writeTerms(request);
  return true;
}

/** A warning for each peril that has the very rows of an earlier one. */
export function repeatedPerils({ perils: list = [] }) {
  return list.flatMap((peril, index) => {
    const same = (other) => canonical(other.risk) === canonical(peril.risk);
    const first = peril.risk.table_id && list.slice(0, index).find(same);
    const detail = `“${peril.name}” has the same rows as “${first?.name}”, so they count twice.`;
    return first ? [{ detail: `${detail} Give each peril its own rows.` }] : [];
  });
}

/** The request, with any field that holds no valid number cleared first. */
function readLoosely() {
  for (const input of termsForm.querySelectorAll("input:invalid")) input.value = "";
  return readTerms();
}

/** JSON with each object's keys in order, which is the same for equal data. */
const canonical = (data) =>
  JSON.stringify(data, (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value,
  );

function newPeril(list) {
  let count = list.length + 1;
  while (list.some((peril) => peril.name === `Peril ${count}`)) count += 1;
  // It has no source until the user chooses one, but the last peril's table is then at hand.
  const { table_id, years, loss_column, where } = list.at(-1).risk ?? {};
  const risk = { table_id, years, loss_column, where: [{ column: where?.[0].column }] };
  return { name: `Peril ${count}`, risk };
}

/** Lets `change` edit the list of perils in place, each with its own event terms. */
function changePerils(change) {
  const request = readLoosely();
  const { trigger } = request.bond;
  const list = request.risk.perils ?? [{ name: "Peril 1", risk: request.risk }];
  list.forEach((peril, index) => (peril.terms = trigger.perils?.[index]));
  change(list);
  trigger.perils = list.map((peril) => peril.terms);
  if (list.length === 1) Object.assign(trigger, list[0].terms);
  request.risk = list.length === 1 ? (list[0].risk ?? {}) : { perils: list };
  writeTerms(request);
  find("input, select", perils.at(-1).element).focus();
  termsForm.dispatchEvent(new Event("change"));
}

export const isLayerField = (input) => [attachment, exhaustion].map(control).includes(input);

export const getLayer = () => [attachment, exhaustion].map((each) => control(each).valueAsNumber);

export function setLayer(low, high) {
  control(attachment).value = low;
  control(exhaustion).value = high;
}
