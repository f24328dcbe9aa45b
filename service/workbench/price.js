// The Price screen: whenever the term sheet changes or the layer moves, the figures follow.

import { discard, runJob, TRIAL } from "./api.js";
import { LayerChart } from "./curve.js";
import { copyButtons, documentButtons } from "./documents.js";
import { button, el, estimate, fill, find, number, percent, tile, warningList } from "./dom.js";
import { editRequest } from "./editor.js";
import { showErrors } from "./forms.js";
import { getLayer, isLayerField, readTerms, setLayer, setRisk, setUpTerms } from "./terms.js";
import { repeatedPerils, termsForm, tryTerms } from "./terms.js";

const RETURN_PERIODS = [
  2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 250, 350, 500, 700, 1000,
];
const CURVE_YEARS = 200_000;
const NO_POINTS = [];
// A drag makes more moves than can be priced. Past this many prices at once, only the last waits.
const MOST_AT_ONCE = 2;

const status = find("#price-status");
const saveStatus = el("span", { id: "save-status", class: "note", role: "status" });
let chart;
// Each change of the terms takes the next number. An answer is shown only if no later one has been.
let latest = 0;
let shown = 0;
let started = 0;
let running = 0;
// The job behind the figures, which is deleted when others replace them, and the last one saved.
let trial = null;
let saved = {};
// The curves of one risk model, as a promise.
let curves = {};
// Until the user sets the layer, a new source of losses moves it to where those losses are.
let layerIsChosen = false;
let layerNeedsPlacing = false;

export function setUpPrice() {
  setUpTerms((input) => {
    layerIsChosen ||= isLayerField(input);
    drawLayer();
    reprice();
  });
  chart = new LayerChart(find("#curve"), (low, high) => {
    layerIsChosen = true;
    setLayer(low, high);
    reprice();
  });
  const asJson = () => {
    const request = checkedTerms();
    return request && ["pricings", JSON.stringify(request, null, 2)];
  };
  fill(
    find("#price-actions"),
    button("Save", () => save().catch(showRefusal), { class: "primary" }),
    documentButtons("pricings", save, showRefusal),
    copyButtons(asJson),
    button("Edit as JSON", () => asJson() && editRequest(...asJson())),
    saveStatus,
  );
  addEventListener("job-deleted", () => (saved = {}));
}

/** Goes to this screen, with these events behind the term sheet. */
export function priceOn(risk) {
  if (!setRisk(risk)) return;
  layerNeedsPlacing = !layerIsChosen;
  location.hash = "#price";
}

/** Goes to this screen with a request in the term sheet, if that can state it. Says if it could. */
export function openTerms(request) {
  if (!tryTerms(request)) return false;
  layerIsChosen = true;
  location.hash = "#price";
  return true;
}

/** Prices the terms as they now are. */
export function reprice() {
  latest += 1;
  saveStatus.textContent = "";
  find("#figures").setAttribute("aria-busy", "true");
  if (running < MOST_AT_ONCE) priceLatest();
}

async function priceLatest() {
  const turn = (started = latest);
  const wanted = (job) => {
    if (turn === latest) status.textContent = `Pricing: ${percent(job.progress, 2)} done.`;
    return turn === latest;
  };
  running += 1;
  try {
    if (layerNeedsPlacing) await placeLayer(readTerms());
    const request = readTerms();
    const pricing = runJob("pricings", { ...request, name: undefined, metadata: TRIAL }, wanted);
    drawCurve(request, turn);
    const job = await pricing;
    if (job && turn > shown) showAnswer(turn, request, job);
    else if (job) discard("pricings", job.id);
  } catch (error) {
    if (turn > shown) showFailure(turn, error);
  } finally {
    running -= 1;
    if (started < latest) priceLatest();
  }
}

function showAnswer(turn, { bond, risk }, { id, result }) {
  const year = result.metrics.first_year;
  const plusOrMinus = (error, format) => (error > 1e-12 ? `± ${format(error, 2)}` : "");
  const chance = year.attachment_probability;
  const tiles = [
    tile(
      "Price, no risk load",
      estimate(result.price, result.std_error),
      `${plusOrMinus(result.std_error, number)} ${bond.currency ?? ""}`,
    ),
    ...result.market_spreads.map((market) =>
      tile("At the market spread", number(market.price, 4), `spread ${percent(market.spread)}`),
    ),
    tile(
      "Expected loss, year 1",
      percent(year.expected_loss),
      plusOrMinus(year.expected_loss_std_error, percent),
    ),
    tile(
      "Attachment, year 1",
      percent(chance),
      chance > 1e-12 ? `1 in ${number(1 / chance, 2)}` : "",
    ),
  ];
  const { attachment, exhaustion } = bond.trigger;
  const layer = `For the layer from ${number(attachment, 7)} to ${number(exhaustion, 7)}.`;
  const length = result.table_std_error?.price;
  const table = length ? ` The table's length adds ± ${number(length, 2)} to the price.` : "";
  settle(turn, tiles, [...repeatedPerils(risk), ...result.warnings], layer + table);
  showErrors(termsForm, null);
  replaceTrial(id);
}

function showFailure(turn, error) {
  const input = showErrors(termsForm, error);
  const where = input ? `See “${input.labels[0].textContent}” in the term sheet.` : error.message;
  settle(turn, [], [], `There is no price. ${where}`);
}

function settle(turn, tiles, warnings, words) {
  shown = turn;
  fill(find("#figures"), tiles).setAttribute("aria-busy", turn < latest);
  fill(find("#price-warnings"), warningList(warnings));
  status.textContent = words;
}

function replaceTrial(id) {
  // Deleting it now would delay the drawing of the new figures.
  if (trial) setTimeout(discard, 50, "pricings", trial);
  trial = id;
}

/** The exceedance result for a risk model, which is fetched once for as long as that is unchanged. */
function curvesOf(risk) {
  const key = JSON.stringify(risk);
  if (curves.key !== key) {
    const request = { risk, return_periods: RETURN_PERIODS, paths: CURVE_YEARS, metadata: TRIAL };
    const own = (curves = { key });
    own.result = runJob("exceedances", request, () => curves === own).then((job) => {
      if (job) discard("exceedances", job.id);
      return job?.result;
    });
    own.result.catch(() => (own.key = null));
  }
  return curves.result;
}

function drawLayer() {
  const [low, high] = getLayer();
  if (low >= 0 && high >= low) chart.setLayer(low, high);
}

async function drawCurve({ risk, bond: { trigger } }, turn) {
  drawLayer();
  let note = "Drag the layer or either edge, or select one and press the arrow keys.";
  const result = await curvesOf(risk).catch((error) => {
    note = error.errors[0].pointer ? "" : `There is no curve. ${error.message}`;
  });
  if (turn !== started) return;
  const label = trigger.basis === "aggregate" ? "Year's total loss" : "Year's largest event";
  chart.setCurve(result?.[trigger.basis] ?? NO_POINTS, label);
  const hasTerms = ["franchise", "event_deductible", "event_cap", "perils"].some((x) => trigger[x]);
  find("#curve-note").textContent = note + (hasTerms ? " The curve is before event terms." : "");
}

/** Puts the layer from about the 1-in-50 loss to about the 1-in-150. */
async function placeLayer({ risk, bond }) {
  const points = (await curvesOf(risk))?.[bond.trigger.basis] ?? [];
  const at = (years) => points.findLast((point) => point.return_period <= years)?.loss ?? 0;
  const [low, high] = [at(50), at(150)].map((loss) => Number(loss.toPrecision(2)));
  if (high > 0 && !layerIsChosen) setLayer(low < high ? low : high / 2, high);
  layerNeedsPlacing = false;
}

function checkedTerms() {
  try {
    return readTerms();
  } catch (error) {
    showRefusal(error);
    return null;
  }
}

function showRefusal(error) {
  showErrors(termsForm, error)?.focus();
  status.textContent = error.message;
}

/** Keeps the deal as a job of its own, unless it is unchanged since it was last saved. */
async function save() {
  const request = checkedTerms();
  if (!request) return null;
  const key = JSON.stringify(request);
  if (saved.key !== key) saved = { key, job: runJob("pricings", request) };
  const turn = latest;
  saveStatus.textContent = "Saving…";
  try {
    const job = await saved.job;
    const words = request.name ? `Saved as “${request.name}”.` : "Saved, with no name.";
    if (turn === latest) saveStatus.textContent = words;
    return job;
  } catch (error) {
    saved = {};
    saveStatus.textContent = "";
    throw error;
  }
}
