// Builds the page's elements. Text always goes in as text, and never as markup.

export const find = (selector, within = document) => within.querySelector(selector);

/** An element. Keys that start with "on" are listeners, and the others attributes. */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null)
      element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

/** Replaces an element's children. Lists are flattened, and anything false or empty is skipped. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

export const button = (label, onclick, attributes = {}) =>
  el("button", { type: "button", onclick, ...attributes }, label);

/** A table that scrolls sideways. `numeric` says which columns are aligned on the right. */
export function table(label, headers, rows, numeric = () => false) {
  const cells = (tag, row) =>
    row.map((cell, column) => el(tag, { class: numeric(column) && "number" }, cell));
  const head = el("thead", {}, el("tr", {}, cells("th", headers)));
  const body = el(
    "tbody",
    {},
    rows.map((row) => el("tr", {}, cells("td", row))),
  );
  const region = { class: "scroll", role: "region", "aria-label": label, tabindex: 0 };
  return el("div", region, el("table", {}, head, body));
}

/** A message from the server, with the names that it puts in backticks shown as code. */
export const withCode = (text) =>
  text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? el("code", {}, part) : part));

export const warningList = (warnings) =>
  warnings.length > 0 &&
  el(
    "ul",
    { class: "warnings" },
    warnings.map((each) => el("li", {}, withCode(each.detail))),
  );

export const tile = (label, value, note = "") =>
  el("div", {}, el("span", {}, label), el("strong", {}, value), el("span", {}, note));

/** A number with at least so many significant digits, and no digit of its whole part lost. */
export function number(value, digits = 4) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return value.toExponential(2);
  const whole = size >= 1 ? Math.floor(Math.log10(size)) + 1 : 0;
  return value.toLocaleString("en", { maximumSignificantDigits: Math.max(digits, whole) });
}

export const percent = (fraction, digits = 3) => `${number(100 * fraction, digits)}%`;

/** An estimate to its standard error's second digit, or to six digits if it has no error. */
export function estimate(value, error) {
  if (!(error > 1e-9 * Math.abs(value))) return number(value, 6);
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(error)), 0), 12);
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en", options);
}

export const withError = (value, error) =>
  estimate(value, error) + (error > 1e-9 * Math.abs(value) ? ` ± ${number(error, 2)}` : "");

export const moment = (text) =>
  new Date(text).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

/** Returns a function that starts a turn. The turn's own function says whether it is the latest. */
export function turns() {
  let latest = 0;
  return () => {
    const own = ++latest;
    return () => own === latest;
  };
}
