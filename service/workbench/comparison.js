// Saved prices side by side: their figures, and their main terms.

import { get } from "./api.js";
import { el, fill, find, number, percent, table, turns, withError } from "./dom.js";
import { fits, tableName, tables } from "./sources.js";

const newComparison = turns();
const words = (name) => name.replaceAll("_", " ");
const optional = (value, format) => (value == null ? "–" : format(value));
const amount = (value) => optional(value, (known) => number(known, 7));

function riskWords(risk) {
  if (risk.perils) return risk.perils.map((peril) => peril.name).join(", ");
  if (tables.has(risk.table_id)) return tableName(tables.get(risk.table_id));
  return fits.get(risk.calibration_id) ?? words(risk.type);
}

function couponWords(coupon) {
  return `${coupon.type}, ${percent(coupon.spread ?? coupon.rate, 6)}`;
}

// Each row's cell, from a deal's result and its request.
const ROWS = {
  Price: (result) => withError(result.price, result.std_error),
  "Risk load": (result) => result.risk_load ?? "–",
  "Market spread": (result) => optional(result.market_spreads[0]?.spread, percent),
  "Price at that spread": (result) => optional(result.market_spreads[0]?.price, number),
  "Expected loss, year 1": (result) => percent(result.metrics.first_year.expected_loss),
  "Attachment, year 1": (result) => percent(result.metrics.first_year.attachment_probability),
  "Exhaustion, year 1": (result) => percent(result.metrics.first_year.exhaustion_probability),
  "Expected loss to maturity": (result) => percent(result.metrics.term.expected_loss),
  "Coupon or spread for par": (result) => optional(result.par_coupon, percent),
  Warnings: (result) => result.warnings.map((each) => words(each.code)).join(", ") || "none",
  "Face value": (_, { bond }) => `${amount(bond.face_value)} ${bond.currency ?? ""}`,
  Term: (_, { bond }) =>
    bond.dates
      ? `to ${bond.dates.maturity}`
      : `${bond.term_years} year${bond.term_years === 1 ? "" : "s"}`,
  Coupon: (_, { bond }) => optional(bond.coupon, couponWords),
  Trigger: (_, { bond }) => words(`${bond.trigger.basis ?? ""} ${bond.trigger.type}`),
  Attachment: (_, { bond }) => amount(bond.trigger.attachment),
  Exhaustion: (_, { bond }) => amount(bond.trigger.exhaustion),
  Risk: (_, { risk }) => riskWords(risk),
};

/** Shows the prices with these ids. One that cannot be fetched is taken out of the set. */
export async function compare(ids) {
  const isLatest = newComparison();
  const fetchDeal = (id) =>
    Promise.all([get(`pricings/${id}`), get(`pricings/${id}/request`)]).catch((error) => {
      ids.delete(id);
      throw error;
    });
  const deals = await Promise.all([...ids].map(fetchDeal));
  if (!isLatest()) return;
  const headers = ["Deal", ...deals.map(([job]) => job.name ?? "No name")];
  const rows = Object.entries(ROWS).map(([label, cell]) => [
    label,
    ...deals.map(([job, request]) => cell(job.result, request)),
  ]);
  const side = table("Deals side by side", headers, rows, (column) => column > 0);
  fill(find("#comparison"), el("h2", {}, "Side by side"), side).hidden = !deals.length;
}
