// What can be taken away from a job: its report, its workbook, and its request as code.

import { API, call, getKey } from "./api.js";
import { button, el, find } from "./dom.js";

/**
 * Buttons for a job's report and workbook. `getJob` gives the job, perhaps after submitting it,
 * and `onError` is told of any failure.
 */
export function documentButtons(kind, getJob, onError) {
  const withJob = (work) => async () => {
    try {
      const job = await getJob();
      if (job) await work(kind, job);
    } catch (error) {
      onError(error);
    }
  };
  return [button("Report", withJob(openReport)), button("Workbook", withJob(downloadWorkbook))];
}

function openReport(kind, job) {
  // The new tab gets a copy of this one's key.
  open(new URL(`report.html#${kind}/${job.id}`, import.meta.url));
}

async function downloadWorkbook(kind, job) {
  const href = URL.createObjectURL(await (await call(`${kind}/${job.id}/workbook`)).blob());
  const name = (job.name ?? "")
    .replace(/[^\p{L}\p{N} _-]+/gu, " ")
    .trim()
    .slice(0, 80);
  el("a", { href, download: `${name || job.id}.xlsx` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Buttons that copy a request as code. `getRequest` gives its kind and its JSON, or else null. */
export function copyButtons(getRequest) {
  const copy = (title, toCode) => () => {
    const request = getRequest();
    if (request) showSnippet(title, toCode(...request));
  };
  return [
    button("Copy as curl", copy("The request, with curl", asCurl)),
    button("Copy as Python", copy("The request, in Python", asPython)),
  ];
}

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function asCurl(kind, json) {
  return [
    `curl -sS ${shellQuoted(`${API}${kind}?wait=60`)}`,
    ...(getKey() ? ['-H "Authorization: Bearer $CATBOND_KEY"'] : []),
    "-H 'Content-Type: application/json'",
    `--data-raw ${shellQuoted(json)}\n`,
  ].join(" \\\n  ");
}

function asPython(kind, json) {
  // Three apostrophes would end the Python string. JSON can write them another way.
  const text = json.replace(/'{3,}/g, (run) => "\\u0027".repeat(run.length));
  const key = getKey() ? ', "Authorization": "Bearer " + os.environ["CATBOND_KEY"]' : "";
  return `import json${key && "\nimport os"}
from urllib.request import Request, urlopen

request = json.loads(r'''
${text}
''')

url = ${JSON.stringify(API + kind)}
headers = {"Content-Type": "application/json"${key}}
job = json.load(urlopen(Request(f"{url}?wait=60", json.dumps(request).encode(), headers)))
while job["status"] in ("queued", "running"):
    job = json.load(urlopen(Request(f"{url}/{job['id']}?wait=60", headers=headers)))
print(json.dumps(job, indent=2))
`;
}

async function showSnippet(title, code) {
  const dialog = find("#snippet");
  const [note, text] = [find("p", dialog), find("textarea", dialog)];
  find("h2", dialog).textContent = title;
  text.value = code;
  dialog.showModal();
  text.select();
  text.scrollTop = 0;
  const key = getKey() ? " It reads your key from CATBOND_KEY." : "";
  try {
    await navigator.clipboard.writeText(code);
    note.textContent = `This is on your clipboard.${key}`;
  } catch {
    note.textContent = `The text is selected, for you to copy.${key}`;
  }
}
