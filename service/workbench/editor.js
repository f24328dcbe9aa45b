// The JSON screen, which sends any request of any kind.

import { Problem, runJob } from "./api.js";
import { copyButtons, documentButtons } from "./documents.js";
import { button, el, estimate, fill, find, number, percent, tile, turns } from "./dom.js";
import { warningList, withCode } from "./dom.js";
import { control, field, fieldGrid, setOptions } from "./forms.js";
import { locate } from "./locate.js";

export const KINDS = [
  ["pricings", "Pricing"],
  ["sweeps", "Sweep"],
  ["solutions", "Solution"],
  ["calibrations", "Calibration"],
  ["exceedances", "Exceedance curves"],
  ["portfolios", "Portfolio"],
  ["decompositions", "Decomposition"],
  ["pools", "Pool"],
];
const MOST_SHOWN = 200_000;

const kindField = field("Kind of job", null, { options: KINDS });
const exampleField = field("Start from an example", null, { options: [], wide: true });
const text = el("textarea", { id: "request", rows: 26, spellcheck: "false", wrap: "off" });
const errors = el("div", { id: "request-errors", class: "error", role: "alert" });
const answer = find("#json-answer");
const newRun = turns();
const kind = () => control(kindField).value;
let openApi;
let examples = {};

export function setUpEditor() {
  const actions = [
    el("button", { class: "primary" }, "Run"),
    copyButtons(() => [kind(), text.value]),
  ];
  text.setAttribute("aria-describedby", errors.id);
  fill(
    find("#editor"),
    el("h2", { tabindex: -1 }, "Any request"),
    fieldGrid(kindField, exampleField),
    el("div", { class: "field" }, el("label", { for: text.id }, "Request"), text),
    errors,
    el("div", { class: "actions" }, actions),
  ).addEventListener("submit", (event) => {
    event.preventDefault();
    run();
  });
  // A result is never left beside a request that it did not come from.
  find("#editor").addEventListener("input", () => find("pre", answer) && clearAnswer());
  control(kindField).addEventListener("change", showEditor);
  control(exampleField).addEventListener("change", ({ target }) => {
    if (target.value) setText(JSON.stringify(examples[target.value].value));
  });
  clearAnswer();
}

/** Offers the examples that the OpenAPI document has for the chosen kind of job. */
export async function showEditor() {
  openApi ??= await fetch(new URL("../openapi.json", import.meta.url)).then(
    (reply) => reply.json(),
    () => null,
  );
  const body = openApi?.paths[`/v1/${kind()}`].post.requestBody;
  examples = body?.content["application/json"].examples ?? {};
  const options = Object.entries(examples).map(([name, { summary }]) => [name, summary]);
  setOptions(control(exampleField), [["", "Choose one"], ...options]);
  if (!text.value && options.length) setText(JSON.stringify(examples[options[0][0]].value));
}

/** Goes to this screen, with a request's JSON in the editor. */
export function editRequest(kindName, json) {
  control(kindField).value = kindName;
  setText(json);
  location.hash = "#json";
}

function setText(json) {
  // JavaScript would round a very long whole number, such as a seed, so that text is left alone.
  const hasLongInteger = /(?<![\d.])\d{16,}\s*[,}\]]/.test(json);
  text.value = hasLongInteger ? json : JSON.stringify(JSON.parse(json), null, 2);
  clearAnswer();
}

function clearAnswer(words = "The result will appear here.", ...more) {
  errors.replaceChildren();
  text.removeAttribute("aria-invalid");
  fill(answer, el("h2", {}, "The result"), el("p", { class: "note", role: "status" }, words), more);
  return newRun();
}

async function run() {
  const [sentKind, sent] = [kind(), text.value];
  const isLatest = clearAnswer(
    "Running…",
    button("Cancel", () => clearAnswer("Cancelled.")),
  );
  const wanted = (job) => {
    if (isLatest()) find("p", answer).textContent = `Running: ${percent(job.progress, 2)} done.`;
    return isLatest();
  };
  try {
    const job = await runJob(sentKind, sent, wanted);
    if (job && isLatest()) showJob(sentKind, job);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (!isLatest()) return;
    clearAnswer("There is no result. The reason is below the request.");
    showProblem(error, sent);
  }
}

function showJob(jobKind, job) {
  const { headline, result } = job;
  const json = JSON.stringify(result, null, 2);
  const cut = json.length > MOST_SHOWN ? "\n… The workbook has the rest." : "";
  const error = headline.std_error ? `± ${number(headline.std_error, 2)}` : "";
  fill(
    answer,
    el("h2", {}, job.name ?? "The result"),
    el("p", { class: "note", role: "status" }, "Saved as job ", el("code", {}, job.id), "."),
    el(
      "div",
      { class: "tiles" },
      tile(headline.label, estimate(headline.value, headline.std_error), error),
    ),
    warningList([...result.warnings, ...(result.pricing?.warnings ?? [])]),
    el(
      "div",
      { class: "actions" },
      documentButtons(
        jobKind,
        () => job,
        (x) => showProblem(x, ""),
      ),
    ),
    el("pre", { tabindex: 0 }, json.slice(0, MOST_SHOWN) + cut),
  );
}

/** Lists the errors, each with a button that selects its field in the text, and selects the first. */
function showProblem(problem, sent) {
  const items = problem.errors.map(({ pointer, detail }) => {
    const place = locate(sent, pointer);
    if (!place) return el("p", {}, withCode(detail));
    const line = sent.slice(0, place.start).split("\n").length;
    const select = () => {
      text.focus();
      text.setSelectionRange(place.start, place.end);
      text.scrollTop = (text.scrollHeight * (line - 4)) / sent.split("\n").length;
    };
    return el("p", {}, button(`Line ${line}: ${pointer}`, select), " ", withCode(detail));
  });
  fill(errors, items);
  text.setAttribute("aria-invalid", "true");
  find("button", errors)?.click();
}
