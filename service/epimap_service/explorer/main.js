// Opens the view that the address names, and keeps the forms, the panels and the address in step.

import { el, fill } from "./dom.js";
import { ModelForm } from "./forms/model.js";
import { OrbitForm } from "./forms/orbit.js";
import { ParametersForm } from "./forms/parameters.js";
import { StartForm } from "./forms/start.js";
import { EquationsPanel } from "./panels/equations.js";
import { EquilibriaPanel } from "./panels/equilibria.js";
import { OrbitPanel } from "./panels/orbit.js";
import { OutcomePanel } from "./panels/outcome.js";
import { StudyPanel } from "./panels/study.js";
import { call } from "./service/http.js";
import { same } from "./service/latest.js";
import { exampleAddress, readAddress, viewAddress, writeAddress } from "./view/address.js";
import { Catalogue } from "./view/catalogue.js";
import { viewOf } from "./view/example.js";
import { Store } from "./view/store.js";
import { isModest } from "./view/studies.js";

const FIRST_EXAMPLE = "persistence-below-threshold";

const [picker, about, trouble] = ["example", "about", "trouble"].map((id) =>
  document.getElementById(id),
);

const [listing, { examples }] = await Promise.all([
  call({ path: "/models" }),
  call({ path: "/examples" }),
]).catch((problem) => {
  trouble.textContent = `${problem.message} Reload the page to try again.`;
  throw problem;
});
const catalogue = new Catalogue(listing);
const store = new Store(changed);
const forms = [new ModelForm(store, catalogue), new ParametersForm(store, catalogue)];
const [startForm, orbitForm] = [new StartForm(store), new OrbitForm(store)];
const [orbit, equations] = [new OrbitPanel(showAnswers), new EquationsPanel(showAnswers)];
const panels = [orbit, equations, new OutcomePanel(showAnswers), new EquilibriaPanel(showAnswers)];
const study = new StudyPanel(store, startForm);

/** The example that was last opened, with its `view`. */
let example = null;
let opening = null;

const hasUnreadText = () => document.querySelector("#model :invalid") !== null;

function changed() {
  for (const form of forms) form.show();
  for (const panel of panels) {
    if (hasUnreadText()) panel.latest.forget();
    else panel.ask(store.view);
  }
  showAnswers();
  if (opening) return;
  const kept = (part) => example && same(example.view[part], store.view[part]);
  // An example's note is about its own model, and need not hold for another.
  about.classList.toggle("departed", !kept("model") || !kept("initial"));
  const untouched = Object.keys(store.view).every(kept);
  picker.options[0].textContent = example ? `${example.name}, changed` : "Your own settings";
  picker.value = untouched ? example.name : "";
  writeAddress(untouched ? exampleAddress(example.name) : viewAddress(store.view));
}

function showAnswers() {
  const unread = hasUnreadText();
  const refused = !equations.latest.busy && equations.latest.answer?.problem?.errors.length > 0;
  startForm.show(equations.latest);
  orbitForm.show(orbit.latest.answer?.reply, equations.latest.answer);
  for (const panel of panels) panel.show(store.view, unread || refused);
  study.unread = unread;
  study.show();
}

function open(view, runs) {
  for (const panel of panels) panel.latest.forget();
  study.forget();
  document.querySelector("main").hidden = false;
  const pictures = document.querySelector("#pictures");
  pictures.prepend(pictures.querySelector(view.study.ran ? "#study" : "#orbit"));
  pictures.querySelector("#study details").open = !runs;
  about.textContent = example ? `${example.note} (${example.source})` : "";
  store.open(view);
  if (runs) study.run();
}

async function openExample(name) {
  const { signal } = (opening = new AbortController());
  picker.value = name;
  const found = await call({ path: `/examples/${encodeURIComponent(name)}` }, signal).catch(
    (x) => x,
  );
  if (signal.aborted) return;
  opening = null;
  if (found instanceof Error) {
    trouble.textContent = `The example could not be opened. ${found.message}`;
    if (store.view) changed();
    return;
  }
  example = { ...found, name, view: viewOf(found) };
  open(example.view, example.view.study.ran);
}

function openAddress() {
  writeAddress(null);
  opening?.abort();
  opening = null;
  trouble.textContent = "";
  let named = {};
  try {
    named = readAddress(catalogue.names);
  } catch {
    trouble.textContent = "This address is damaged or cut short, so an example is shown instead.";
  }
  if (named.view) {
    example = null;
    return open(named.view, named.view.study.ran && isModest(named.view.study));
  }
  const known = examples.some(({ name }) => name === named.example);
  if (named.example && !known) {
    trouble.textContent = `There is no example "${named.example}", so another is shown instead.`;
  }
  return openExample(known ? named.example : FIRST_EXAMPLE);
}

fill(
  picker,
  el("option", { value: "", disabled: true }),
  examples.map(({ name, title }) => el("option", { value: name }, `${name}: ${title}`)),
);
picker.addEventListener("change", () => {
  history.pushState(null, "", exampleAddress(picker.value));
  openAddress();
});
// Unlike hashchange, this comes before a waiting write can replace the new address.
addEventListener("popstate", openAddress);
openAddress();
