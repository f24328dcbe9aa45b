// Calls on the service's public routes, with the sponsor's key.

export const API = new URL("../v1/", import.meta.url);

// The key lasts only as long as this tab, and the report tabs that it opens.
const KEY = "catbond-key";
export const getKey = () => sessionStorage.getItem(KEY);
export const setKey = (key) => sessionStorage.setItem(KEY, key);

/** A refusal or a failed job. Each of its `errors` has a JSON `pointer` and a `detail`. */
export class Problem extends Error {
  constructor({ detail, errors }) {
    super(detail);
    this.errors = errors ?? [{ pointer: "", detail }];
  }
}

/** The reply of a route below /v1/. Anything but a success is thrown as a `Problem`. */
export async function call(route, options = {}) {
  const headers = { ...options.headers };
  if (getKey()) headers.Authorization = `Bearer ${getKey()}`;
  let reply;
  try {
    reply = await fetch(new URL(route, API), { ...options, headers });
  } catch {
    throw new Problem({
      detail: "The server cannot be reached. Check that it runs, and try again.",
    });
  }
  if (reply.ok) return reply;
  if (reply.status === 401) {
    dispatchEvent(new Event("key-refused"));
    throw new Problem({
      detail: "The server needs a valid sponsor key. Give it in the workbench.",
    });
  }
  const fallback = { detail: `The server answered with status ${reply.status}. Try again.` };
  throw new Problem(await reply.json().catch(() => fallback));
}

export const get = async (route) => (await call(route)).json();

/** The metadata of a job that the page makes for itself, and that no list shows. */
export const TRIAL = { workbench: "trial" };
// By id, the kind of each such job that is still to be deleted.
const trials = new Map();
addEventListener("pagehide", () => trials.forEach(discard));

/** Deletes a job that is of no more use. If that fails, it will expire. */
export function discard(kind, id) {
  trials.delete(id);
  call(`${kind}/${id}`, { method: "DELETE", keepalive: true }).catch(() => {});
}

/**
 * Submits a request, given as an object or as JSON, and returns its job once that has succeeded.
 * While it runs, `wanted(job)` is asked every second. If it says no, the result is null.
 */
export async function runJob(kind, request, wanted = () => true) {
  const body = typeof request === "string" ? request : JSON.stringify(request);
  const headers = { "Content-Type": "application/json" };
  let job = await (await call(`${kind}?wait=1`, { method: "POST", headers, body })).json();
  if (request.metadata === TRIAL) trials.set(job.id, kind);
  while (job.status === "queued" || job.status === "running") {
    if (!wanted(job)) {
      discard(kind, job.id);
      return null;
    }
    job = await get(`${kind}/${job.id}?wait=1`);
  }
  if (job.status === "succeeded") return job;
  if (trials.has(job.id)) discard(kind, job.id);
  throw new Problem(job.error ?? { detail: "The job was cancelled. Run it again." });
}
