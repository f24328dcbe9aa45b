// Starts the workbench: its screens, and the sponsor's key where the server wants one.

import { getKey, Problem, setKey } from "./api.js";
import { setUpData } from "./data.js";
import { el, fill, find } from "./dom.js";
import { setUpEditor, showEditor } from "./editor.js";
import { control, field, generalErrors, onSubmit, readForm, showErrors } from "./forms.js";
import { reprice, setUpPrice } from "./price.js";
import { setUpSaved, showSaved } from "./saved.js";
import { loadSources } from "./sources.js";

// What to do when each screen comes into view.
const SCREENS = { data() {}, price: reprice, saved: showSaved, json: showEditor };
const needsKey = "needsKey" in document.documentElement.dataset;
const keyForm = find("#key");
const keyField = field("Sponsor key", "/key", { type: "password" });
const keyProblem = (detail) => new Problem({ detail, errors: [{ pointer: "/key", detail }] });

function showScreen() {
  const name = Object.keys(SCREENS).find((each) => location.hash === `#${each}`) ?? "data";
  for (const each of Object.keys(SCREENS)) {
    find(`#${each}`).hidden = each !== name;
    find(`nav [href="#${each}"]`).setAttribute("aria-current", each === name ? "page" : "false");
  }
  SCREENS[name]();
  return find(`#${name}`);
}

function askForKey() {
  find("main").hidden = true;
  keyForm.hidden = false;
  control(keyField).focus();
}

async function start() {
  try {
    await loadSources();
  } catch (error) {
    if (!keyForm.hidden) return;
    showErrors(find("#reading"), error);
  }
  find("main").hidden = false;
  showScreen();
}

fill(
  keyForm,
  el("h2", {}, "This server needs your key"),
  el("p", { class: "note" }, "It is kept in this tab, until you close it."),
  keyField,
  el("button", { class: "primary" }, "Use this key"),
  generalErrors(),
).className = "card";
control(keyField).autocomplete = "current-password";
onSubmit(keyForm, () => {
  const key = (readForm(keyForm).key ?? "").trim();
  if (!/^[!-~]+$/.test(key)) throw keyProblem("A key is ASCII with no spaces. Paste it again.");
  setKey(key);
  keyForm.reset();
  keyForm.hidden = true;
  return start();
});
addEventListener("key-refused", () => {
  askForKey();
  showErrors(keyForm, keyProblem("The server refused that key. Check it, and give it again."));
});

setUpData();
setUpPrice();
setUpSaved();
setUpEditor();
addEventListener("hashchange", () => {
  if (!keyForm.hidden) return;
  find("h2", showScreen()).focus();
  scrollTo(0, 0);
});
if (needsKey && !getKey()) askForKey();
else start();
