// Choosing a feeder, running a study, and showing its result.

import { Colouring, limitName } from "./colouring.js";
import { $, api, element, figure, fillChoices, fixed, row, showError, valuesOf } from "./common.js";
import { Diagram } from "./diagram.js";
import { Editor } from "./editor.js";
import { drawFront } from "./front.js";

const POLL_MS = 100;

export const diagram = new Diagram($("#diagram"), (bus) => colouring.describe(bus), (bus) => editor.choose(bus));
const colouring = new Colouring(diagram);
const bundled = await api("GET", "bundled");
const editor = new Editor(diagram, colouring, bundled.devices);
let [project, feeder, running, latest] = [null, null, null, null];

const paragraphs = (texts, className = "") => texts.map((text) => element("p", { className }, text));

function clearResult() {
  editor.close();
  colouring.clear();
  showError($("#error"), null);
  $("#answer").replaceChildren();
  $("#progress").textContent = "";
  for (const part of ["#front", "#capacities", "#downloads"]) $(part).hidden = true;
}

// `prepare` gives the project to read from. Only the last choice that the user made counts.
async function read(prepare) {
  const turn = (latest = {});
  cancel();
  [feeder, running] = [null, null];
  showRunning();
  clearResult();
  diagram.show(null);
  showError($("#read-error"), null);
  $("#read-as").replaceChildren("Reading…");
  try {
    const listing = await prepare();
    if (turn !== latest) return;
    takeListing(listing);
    const found = await api("POST", `projects/${project.id}/feeder`, valuesOf($("#reading")));
    if (turn !== latest) return;
    feeder = found;
    const study = feeder.has_study ? ["The study file holds, but for what you set below."] : [];
    $("#read-as").replaceChildren(...paragraphs([feeder.summary]), ...paragraphs([...feeder.notes, ...study], "note"));
    diagram.show(feeder.diagram);
    showRunning();
  } catch (error) {
    if (turn !== latest) return;
    $("#read-as").replaceChildren();
    showError($("#read-error"), error);
    $("#missing").open ||= / --[a-z]/.test(error.message);
  }
}

function takeListing(listing) {
  if (!listing.feeders.length) throw new Error("No feeder is among those files. For OpenDSS, zip the whole model, with its master.");
  if (listing.id !== project?.id) for (const field of $("#missing").querySelectorAll("input, select")) field.value = "";
  project = listing;
  fillChoices($("[name=name]"), project.feeders);
  fillChoices($("[name=loads]"), project.tables, true);
  fillChoices($("[name=profile]"), [...bundled.profiles, "model", ...project.tables], true);
  fillChoices($("[name=spectrum]"), [...bundled.spectra, ...project.tables], true);
  $("#which").hidden = project.feeders.length < 2;
  $("#missing").hidden = Boolean($("#bundled").value);
}

function readBundled() {
  if (!$("#bundled").value) return;
  $("#files").value = "";
  read(async () => ({ ...(await api("POST", "projects")), feeders: [$("#bundled").value] }));
}

function readFiles(files) {
  if (!files.length) return;
  $("#bundled").value = "";
  read(async () => {
    let listing = await api("POST", "projects");
    for (const file of files) listing = await api("PUT", `projects/${listing.id}/files?name=${encodeURIComponent(file.name)}`, file);
    return listing;
  });
}

function showRunning() {
  $("#run").disabled = !feeder || Boolean(running);
  $("#cancel").hidden = !running;
}

function cancel() {
  if (running) api("DELETE", `jobs/${running}`).catch(() => {});
}

async function run() {
  const turn = latest;
  clearResult();
  $("#run").disabled = true;
  try {
    const question = { command: $("#command").value, options: valuesOf($("#study")) };
    const job = (running = (await api("POST", `projects/${project.id}/jobs`, question)).id);
    showRunning();
    let status;
    while ((status = await api("GET", `jobs/${job}`)).state === "running" && turn === latest) {
      $("#progress").textContent = `${fixed(status.seconds)} s: ${status.stage}`;
      await new Promise((resume) => setTimeout(resume, POLL_MS));
    }
    if (turn !== latest) return;
    $("#progress").textContent = status.state !== "cancelled" ? "" : `Cancelled.${status.result ? " This is the best so far." : ""}`;
    if (status.error) throw new Error(status.error);
    if (status.result) await showResult(job, status.result);
  } catch (error) {
    if (turn === latest) showError($("#error"), error);
  }
  if (turn !== latest) return;
  running = null;
  showRunning();
}

async function showResult(job, result) {
  const notes = result.notes.filter((note) => !feeder.notes.includes(note));
  const [headline, ...rest] = paragraphs(result.words);
  const facts = document.createElement("table");
  facts.append(...result.facts.map((fact) => row("td", fact)));
  $("#answer").replaceChildren(headline, facts, ...rest, ...paragraphs(notes, "note"));
  for (const link of document.querySelectorAll("[data-file]")) link.href = `api/jobs/${job}/${link.dataset.file}`;
  $("#downloads").hidden = false;
  if (result.capacities) {
    const rows = result.capacities.map((one) => row("td", [one.phase ? `${one.bus}.${one.phase}` : one.bus, figure(one.capacity_kw, one.capacity_kw * 10), limitName(one.limit)]));
    $("#capacities table").replaceChildren(row("th", ["bus", "kW", "limit"]), ...rows);
    $("#capacities").hidden = false;
    return colouring.showCapacities(result.capacities);
  }
  if (result.front?.length) {
    $("#front svg")?.remove();
    $("#front").append(drawFront(result.front, result.choice, (point) => editor.take(point.units)));
    $("#front").hidden = false;
  }
  await editor.open(job, result, feeder.load_kw);
}

function showFieldsOfCommand() {
  const command = $("#command").value;
  for (const part of document.querySelectorAll("[data-for]")) part.hidden = !part.dataset.for.includes(command);
  $("[name=v_max]").placeholder = command === "hosting" ? "1.05" : "1.10";
}

function on(target, name, handle) {
  target.addEventListener(name, (event) => {
    if (name !== "change") event.preventDefault();
    handle(event);
  });
}

on($("#bundled"), "change", readBundled);
on($("#files"), "change", ({ target }) => readFiles([...target.files]));
on($("[name=name]"), "change", () => read(() => project));
on($("#reading"), "submit", () => project && read(() => project));
on($("#command"), "change", showFieldsOfCommand);
on($("#study"), "submit", run);
on($("#cancel"), "click", cancel);
on($("#fit"), "click", () => diagram.fit());
on(document, "dragover", () => document.body.classList.add("dragging"));
on(document, "dragleave", () => document.body.classList.remove("dragging"));
on(document, "drop", ({ dataTransfer }) => {
  document.body.classList.remove("dragging");
  readFiles([...dataTransfer.files]);
});

for (const { noun, option } of Object.values(bundled.devices).reverse()) {
  if ($(`[name=${option}]`)) continue;
  const count = element("input", { name: option, type: "number", min: 0, max: 30 });
  const label = element("label", {}, `${noun[0].toUpperCase()}${noun.slice(1)}s `, count);
  label.dataset.for = "place pareto";
  $("#more-devices").after(label);
}
fillChoices($("#bundled"), bundled.feeders, true);
fillChoices($("[name=method]"), bundled.methods, true);
$("#bundled").value = "ieee33";
showFieldsOfCommand();
readBundled();
