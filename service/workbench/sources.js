// The sponsor's tables and fits, which the term sheet offers as sources of events.

import { get } from "./api.js";
import { moment, number } from "./dom.js";

/** Each table's description, with the name of its `file` if this page uploaded it. By id. */
export const tables = new Map();
/** Each fit's name, by id. */
export const fits = new Map();

export const announceSources = () => dispatchEvent(new Event("sources-changed"));

export function tableName(table) {
  const columns = table.columns
    .slice(0, 3)
    .map((column) => column.name)
    .join(", ");
  return table.file ?? `${columns}: ${number(table.rows)} rows, ${moment(table.created_at)}`;
}

/** Replaces the lists by the newest of those on the server. */
export async function loadSources() {
  const before = [tables, fits].map((known) => [...known.keys()]);
  const pages = await Promise.all([get("tables?limit=200"), get("calibrations?status=succeeded")]);
  // Whatever this page has added meanwhile stays.
  [tables, fits].forEach((known, list) => {
    const listed = pages[list].items.map((item) => item.id);
    for (const id of before[list]) if (!listed.includes(id)) known.delete(id);
  });
  for (const table of pages[0].items) tables.set(table.id, { ...tables.get(table.id), ...table });
  for (const job of pages[1].items)
    fits.set(job.id, job.name ?? `Fit of ${moment(job.created_at)}`);
  announceSources();
}
