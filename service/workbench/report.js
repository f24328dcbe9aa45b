// Shows the report that the address names after its "#". A plain link could not send the key.

import { call } from "./api.js";

try {
  const job = /^#([a-z]+\/[0-9a-f]{32})$/.exec(location.hash)?.[1];
  if (!job) throw new Error("This address names no job. Open the report from the workbench.");
  const text = await (await call(`${job}/report`)).text();
  // Scripts in a document that is parsed this way never run.
  const report = new DOMParser().parseFromString(text, "text/html");
  document.title = report.title;
  document.head.append(...report.querySelectorAll("head > style"));
  document.body.replaceChildren(...report.body.childNodes);
} catch (error) {
  document.querySelector("p").textContent = error.message;
}
