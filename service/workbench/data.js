// The Data screen: a file goes up, is shown as it was read, and becomes a fit or a loss table.

import { call, get } from "./api.js";
import { button, el, fill, find, number, table, turns, warningList } from "./dom.js";
import { offerFit } from "./fit.js";
import { control, field, fieldGrid, generalErrors, onSubmit } from "./forms.js";
import { readForm, setOptions, showErrors } from "./forms.js";
import { priceOn } from "./price.js";
import { announceSources, tableName, tables } from "./sources.js";

const PAGE_ROWS = 8;
const reading = find("#reading");
const status = el("p", { role: "status" });
const earlier = field("Or a table that is already uploaded", null, { options: [], wide: true });
const newUpload = turns();
const newView = turns();
let lastFile = null;

export function setUpData() {
  const detected = (...names) => [["", "Detect"], ...names.map((x) => [x, x.replace("_", " ")])];
  const options = fieldGrid(
    field("Sheet", "/sheet", { type: "text" }),
    field("Header row", "/header_row", { hint: "0 if there is none" }),
    field("Decimal mark", "/decimal_mark", { options: detected("point", "comma") }),
    field("Dates", "/date_order", { options: detected("day_first", "month_first", "year_first") }),
    field("Delimiter", "/delimiter", {
      options: detected("comma", "semicolon", "tab", "pipe", "space"),
    }),
    field("Encoding", "/encoding", { type: "text" }),
    field("Column to keep as text", "/text_columns", { type: "text" }),
    field("Column to read as numbers", "/number_columns", { type: "text" }),
  );
  const summary = el("summary", {}, "How to read it, if that cannot be detected");
  const again = el("button", {}, "Read it again");
  fill(reading, el("details", {}, summary, options, again), status, generalErrors());
  onSubmit(reading, upload);

  find("#file").addEventListener("change", (event) => receive(event.target.files[0]));
  addEventListener("dragover", (event) => hasFiles(event) && event.preventDefault());
  addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    location.hash = "#data";
    receive(event.dataTransfer.files[0]);
  });

  fill(find("#earlier"), earlier);
  control(earlier).addEventListener("change", (event) => {
    showTable(tables.get(event.target.value)).catch((error) => showErrors(reading, error));
  });
  addEventListener("sources-changed", () => {
    const known = [...tables.values()].map((each) => [each.id, tableName(each)]);
    setOptions(control(earlier), [["", "Choose one"], ...known]);
    find("#earlier").hidden = !known.length;
  });
}

const hasFiles = (event) => event.dataTransfer.types.includes("Files");

function receive(file) {
  if (!file) return;
  lastFile = file;
  // The options were for the file before. Clearing the input lets the same file be chosen again.
  reading.reset();
  find("#file").value = "";
  reading.requestSubmit();
}

async function upload() {
  if (!lastFile) return find("#file").click();
  const [file, isLatest] = [lastFile, newUpload()];
  const query = new URLSearchParams(readForm(reading));
  showTable(null);
  status.textContent = `Reading ${file.name}…`;
  try {
    const headers = { "Content-Type": "application/octet-stream" };
    const reply = await call(`tables?${query}`, { method: "POST", headers, body: file });
    const info = { ...(await reply.json()), file: file.name };
    tables.set(info.id, info);
    announceSources();
    if (isLatest()) await showTable(info);
  } catch (error) {
    if (isLatest()) throw error;
  } finally {
    if (isLatest()) status.textContent = "";
  }
}

async function showTable(info) {
  const isLatest = newView();
  find("#table").hidden = true;
  control(earlier).value = info?.id ?? "";
  if (!info) return;
  const first = await get(`tables/${info.id}/rows?limit=${PAGE_ROWS}`);
  if (!isLatest()) return;
  const size = `${number(info.rows)} rows and ${info.columns.length} columns, as they were read.`;
  fill(
    find("#table-view"),
    el("h2", {}, tableName(info)),
    el("p", { class: "note" }, `${size} Its table_id is `, el("code", {}, info.id), "."),
    warningList(info.warnings),
    rowPages(info, first),
  );
  offerFit(info);
  offerTable(info);
  find("#table").hidden = false;
}

/** The table's rows, with buttons that turn their pages and that delete it. */
function rowPages(info, first) {
  const rows = el("div");
  const place = el("span", { class: "note", role: "status" });
  const headers = info.columns.map(({ name, type }) => [name, el("small", {}, type)]);
  const isNumber = (column) => ["integer", "number"].includes(info.columns[column].type);
  const newPage = turns();
  const fail = (error) => (place.textContent = error.message);
  let offset = 0;

  function show(page) {
    const cells = page.rows.map((row) => row.map((cell) => `${cell ?? ""}`));
    fill(rows, table("Rows", headers, cells, isNumber));
    place.textContent = `Rows ${number(offset + 1)} to ${number(offset + cells.length)}`;
  }

  const turn = (by) => () => {
    if (offset + by < 0 || offset + by >= info.rows) return;
    offset += by;
    const isLatest = newPage();
    const route = `tables/${info.id}/rows?limit=${PAGE_ROWS}&offset=${offset}`;
    get(route).then((page) => isLatest() && show(page), fail);
  };

  async function remove() {
    if (!confirm(`Delete ${tableName(info)} from the server?`)) return;
    await call(`tables/${info.id}`, { method: "DELETE" });
    tables.delete(info.id);
    announceSources();
    showTable(null);
  }

  show(first);
  const turning = [button("Earlier rows", turn(-PAGE_ROWS)), button("Later rows", turn(PAGE_ROWS))];
  const deleting = button("Delete table", () => remove().catch(fail));
  return [rows, el("div", { class: "actions" }, turning, deleting, place)];
}

function offerTable(info) {
  const kinds = [
    ["year_table", "Year loss table"],
    ["event_table", "Event loss table"],
  ];
  const hasRates = info.columns.some((column) => /rate|freq/i.test(column.name));
  const form = find("#use-table").cloneNode();
  find("#use-table").replaceWith(form);
  fill(
    form,
    el("h2", {}, "Or use it as a loss table"),
    el(
      "p",
      { class: "note" },
      "For a catastrophe model's output. Columns are found by their headers.",
    ),
    fieldGrid(
      field("Kind of table", "/type", { options: kinds, value: kinds[Number(hasRates)][0] }),
      field("Years simulated", "/years", { hint: "Unless it has rates or weights" }),
    ),
    el("button", { class: "primary" }, "Price on this table"),
    generalErrors(),
  );
  onSubmit(form, () => priceOn(readForm(form, { table_id: info.id })));
}
