// Forms whose fields each stand for one JSON pointer of a request. That lets a form build the
// request, be filled from one, and show each of the server's errors beside its field.

import { Problem } from "./api.js";
import { el, fill, find, withCode } from "./dom.js";

let fieldCount = 0;

/**
 * A labelled field. `type` is "number", "percent", "text" or "date", unless there are `options`,
 * which are pairs of a value and its label. A field with no pointer is read by its own code.
 */
export function field(label, pointer, { type = "number", value = "", options, hint, wide } = {}) {
  const id = `field-${++fieldCount}`;
  const shared = { id, "data-pointer": pointer, "aria-describedby": `${id}-hint ${id}-error` };
  const limits = type === "percent" ? { min: -100, max: 100, "data-percent": true } : {};
  const kind = type === "number" || type === "percent" ? { type: "number", step: "any" } : { type };
  const input = options ? el("select", shared) : el("input", { ...shared, ...kind, ...limits });
  if (options) setOptions(input, options);
  if (value !== "") input.value = value;
  const note = el("small", { id: `${id}-hint` }, hint);
  const error = el("small", { id: `${id}-error`, class: "error", role: "alert" });
  const style = wide ? "field wide" : "field";
  return el("div", { class: style }, el("label", { for: id }, label), input, note, error);
}

export const control = (field) => find("input, select, textarea", field);
export const fieldGrid = (...fields) => el("div", { class: "fields" }, fields);
/** Where a form shows the errors that belong to none of its fields. */
export const generalErrors = () => el("div", { class: "error general", role: "alert" });

/** Replaces a menu's options, and keeps its choice if that is still among them. */
export function setOptions(select, options) {
  const chosen = select.value;
  fill(
    select,
    options.map(([value, label]) => el("option", { value }, label)),
  );
  if (options.some(([value]) => value === chosen)) select.value = chosen;
}

/** The inputs with a pointer, but for those in a hidden part of the form. */
function inputsInUse(form) {
  const inputs = [...form.querySelectorAll("[data-pointer]")];
  return inputs.filter((input) => !form.contains(input.closest("[hidden]:not(form)")));
}

/** The request that a form's fields make. A blank field is left out. */
export function readForm(form, request = {}) {
  const errors = [];
  for (const input of inputsInUse(form)) {
    const { pointer, percent } = input.dataset;
    if (!input.validity.valid) errors.push({ pointer, detail: input.validationMessage });
    if (input.value === "") continue;
    let value = input.type === "number" ? input.valueAsNumber : input.value;
    // Rounding makes 1.1% into 0.011, and not the float next to it.
    if (percent !== undefined) value = Number((value / 100).toPrecision(15));
    setAt(request, pointer, value);
  }
  if (errors.length) throw new Problem({ detail: errors[0].detail, errors });
  return request;
}

/** Sets every field that has a pointer from a request. */
export function fillForm(form, request) {
  for (const input of form.querySelectorAll("[data-pointer]")) {
    const value = getAt(request, input.dataset.pointer) ?? "";
    const isPercent = "percent" in input.dataset && value !== "";
    input.value = isPercent ? Number((100 * value).toPrecision(15)) : value;
  }
}

export const getAt = (data, pointer) =>
  pointer
    .split("/")
    .slice(1)
    .reduce((inner, key) => inner?.[key], data);

function setAt(data, pointer, value) {
  const keys = pointer.split("/").slice(1);
  const last = keys.pop();
  const next = [...keys.slice(1), last];
  const owner = keys.reduce(
    (inner, key, at) => (inner[key] ??= /^\d+$/.test(next[at]) ? [] : {}),
    data,
  );
  owner[last] = value;
}

/** Shows an error's parts, each beside its field, in place of any before. Returns the first field. */
export function showErrors(form, error) {
  for (const shown of form.querySelectorAll(".error")) shown.replaceChildren();
  for (const input of form.querySelectorAll("[aria-invalid]"))
    input.removeAttribute("aria-invalid");
  if (!error) return null;
  if (!(error instanceof Problem)) throw error;
  const inputs = inputsInUse(form);
  for (const { pointer, detail } of error.errors) {
    const input = nearestInput(inputs, pointer);
    const place = input ? find(".error", input.parentElement) : find(".general", form);
    place.append(el("p", {}, withCode(detail)));
    input?.setAttribute("aria-invalid", "true");
    input?.closest("details")?.setAttribute("open", "");
  }
  return find("[aria-invalid]", form);
}

/** The input at a pointer, or else the first within the nearest part of the request that has any. */
function nearestInput(inputs, pointer) {
  for (let part = pointer; part; part = part.slice(0, part.lastIndexOf("/"))) {
    const input = inputs.find((each) => `${each.dataset.pointer}/`.startsWith(`${part}/`));
    if (input) return input;
  }
  return null;
}

/** Runs `work` when the form is submitted, and shows what it throws. */
export function onSubmit(form, work) {
  form.noValidate = true;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    showErrors(form, null);
    try {
      await work();
    } catch (error) {
      showErrors(form, error)?.focus();
    }
  });
}
