// Keeps the address, the form and the picture on one question.

import { NeedsToken, call, useToken } from "./api.js";
import { Chart } from "./chart.js";
import { Controls, showMistake } from "./controls.js";
import { detailOn, revealDetail } from "./detail.js";
import { byId, causeOf, counted, showText } from "./dom.js";
import { asCommand, asPython, copy, download } from "./export.js";
import { groupList, listGroups } from "./groups.js";
import { latestOnly } from "./latest.js";
import { watcher } from "./live.js";
import { openingQuestion } from "./opening.js";
import { emptyQuestion, fromAddress, headline, toAddress, toRequest } from "./question.js";
import { AnswerTable, cellText, shownColumns } from "./table.js";
import { Timeline } from "./time.js";
import { capText, countText, emptyText, fetchSample, fetchView, scenesOf } from "./view.js";

/** @import {Dataset, Origin, Row} from "./api.js" */
/** @import {Question} from "./question.js" */
/** @import {Asked, View} from "./view.js" */

/** The groups that get a panel before the user has chosen any. */
const FIRST_PANELS = 3;
/** What takes long, and can wait, starts when nothing has changed for this long. */
const REST_MS = 150;

/** @type {{origin: Origin, datasets: Dataset[]}} */
let catalogue;
/** @type {Controls} */
let controls;
/** What the user has asked last. @type {Asked} */
let asked;
/** The last question that had an answer. It stays on the screen after a mistake. @type {View | undefined} */
let shown;
/** Set when the grouping changes, until its strongest groups have been given panels. */
let needsPanels = false;
/** The last question had no answer. */
let hasFailed = false;
let watched = "";
/** Work that follows a view once the user rests. The next question ends it. */
let resting = new AbortController();

/** @param {Row} row */
function choose(row) {
  const chosen = String(row._row);
  // After a mistake, the picture is of an earlier question.
  if (hasFailed && shown) showChosen({ ...shown, question: { ...shown.question, answer: chosen } }, true);
  else change({ answer: chosen }, true);
  revealDetail();
}

const chart = new Chart({
  choose,
  narrowTo: ({ from, to }) => {
    change({ start: asked.timeline.text(from, to - from), end: asked.timeline.text(to, to - from) }, true);
  },
  describe: (row) => {
    const named = asked.dataset.columns.filter(({ type }) => type === "text").slice(0, 2);
    const cells = [row[asked.dataset.time], row._score, ...named.map(({ name }) => row[name])];
    return cells.map(cellText).filter(Boolean).join(" · ");
  },
});
const table = new AnswerTable(choose, (sort) => change({ sort }, true));
const showDetail = detailOn(chart, () => {
  change({ answer: "" }, true);
  if (shown) showChosen({ ...shown, question: { ...shown.question, answer: "" } }, true);
  byId("panels").querySelector("canvas")?.focus({ preventScroll: true });
});
const showGroups = groupList((group) => change({ group }, true));
const watch = watcher(
  () => refresh(null),
  (cause) => {
    byId("live").checked = false;
    watched = "";
    showMistake(cause);
    // The dataset may have been replaced. If it cannot be reached, the cause has said so.
    updateDataset().catch(() => {});
  },
);

/** @param {Question} question @returns {string} The same for two questions that have the same answers. */
function answersKey(question) {
  return toAddress({ ...question, answer: "", slider: [] });
}

/** @type {import("./controls.js").OnChange} */
function change(changed, isSettled) {
  const question = { ...asked.question, ...changed };
  if (changed.by) needsPanels = true;
  if (isSettled && toAddress(question) !== location.hash) history.pushState(null, "", toAddress(question));
  ask({ ...asked, question });
}

/** @param {Asked} next */
function ask(next) {
  const hasSameAnswers = asked?.dataset === next.dataset && answersKey(asked.question) === answersKey(next.question);
  asked = next;
  controls.show(next.question);
  if (hasSameAnswers && shown && answersKey(shown.question) === answersKey(next.question)) {
    return showChosen({ ...shown, question: next.question }, true);
  }
  if (hasSameAnswers && byId("picture").ariaBusy === "true") return;
  resting.abort();
  hasFailed = false;
  byId("picture").ariaBusy = "true";
  answer(next);
}

const answer = latestOnly(async (/** @type {Asked} */ mine, signal) => {
  const isLatest = () => answersKey(mine.question) === answersKey(asked.question);
  try {
    if (needsPanels && mine.question.by.length) {
      const { groups } = await listGroups(mine, "", signal);
      if (!isLatest()) return;
      mine = asked = { ...asked, question: { ...asked.question, group: groups.slice(0, FIRST_PANELS).map(({ name }) => name) } };
      history.replaceState(null, "", toAddress(asked.question));
    }
    needsPanels = false;
    const view = await fetchView(mine, signal);
    show(isLatest() ? { ...view, question: asked.question } : view);
    if (isLatest()) followUp(view);
  } catch (error) {
    if (!causeOf(error)) return;
    hasFailed = isLatest();
    if (hasFailed) showFailure(error);
  }
  if (isLatest()) byId("picture").ariaBusy = "false";
});

/** @param {View} view */
function show(view) {
  const keepsPage = Boolean(shown) && answersKey(view.question) === answersKey(shown?.question ?? view.question);
  showMistake("");
  document.title = byId("headline").textContent = headline(view.question, view.dataset);
  byId("count").textContent = countText(view);
  showText(byId("hint"), view.answer.rows.length ? "Click one to see its window and rivals, or drag across a period." : "");
  showText(byId("cap"), capText(view) || emptyText(view));
  chart.show(scenesOf(view));
  showChosen(view, keepsPage);
}

/** @param {View} view @param {boolean} keepsPage */
function showChosen(view, keepsPage) {
  shown = view;
  const { rows, columns } = view.answer;
  table.show({ rows, columns: shownColumns(columns, view) }, view.question.sort, view.question.answer, keepsPage);
  showDetail(view);
}

/** @param {View} view */
function followUp(view) {
  resting.abort();
  const { signal } = (resting = new AbortController());
  setTimeout(async () => {
    if (signal.aborted) return;
    showGroups(view);
    followLive();
    // With Live on, a refresh does this and more.
    if (catalogue.origin.server && !byId("live").checked) updateDataset().catch(showFailure);
    // If this fails, the outline stays.
    const sample = view.isRough && (await fetchSample(view, false, signal).catch(() => null));
    if (sample && !signal.aborted) chart.show(scenesOf({ ...view, sample }));
  }, REST_MS);
}

function followLive() {
  const query = byId("live").checked ? toRequest({ ...asked.question, sort: "" }, asked.dataset) : null;
  if (JSON.stringify(query) === watched) return;
  watched = JSON.stringify(query);
  watch(query);
}

/** @returns {Promise<boolean>} Whether the dataset has changed since it was last described. */
async function updateDataset() {
  await readCatalogue();
  const old = asked.dataset;
  const dataset = catalogue.datasets.find(({ name }) => name === old.name);
  if (!dataset || JSON.stringify(dataset) === JSON.stringify(old)) return false;
  asked = { ...asked, dataset, timeline: timelineOf(dataset) };
  showAbout(dataset);
  if (String(dataset.columns.map(({ name }) => name)) !== String(old.columns.map(({ name }) => name))) {
    controls = new Controls(dataset, asked.timeline, change);
    controls.show(asked.question);
  }
  return true;
}

/** Asks the same question of the dataset as it is now. A burst of news waits for the last refresh to end. */
const refresh = latestOnly(async (/** @type {null} */ _news) => {
  try {
    if (!(await updateDataset())) return;
    const mine = asked;
    const view = await fetchView(mine, new AbortController().signal);
    if (answersKey(mine.question) !== answersKey(asked.question)) return;
    show({ ...view, question: asked.question });
    followUp(view);
  } catch (error) {
    showFailure(error);
  }
});

/** @param {unknown} error */
function showFailure(error) {
  byId("sign-in").hidden = !(error instanceof NeedsToken);
  const isFirstVisit = error instanceof NeedsToken && !byId("token").value;
  showMistake(isFirstVisit ? "" : causeOf(error));
}

/** @param {Dataset} dataset @returns {Timeline} */
function timelineOf(dataset) {
  return new Timeline(dataset, catalogue.origin.tz || dataset.tz);
}

/** @param {Dataset} dataset */
function showAbout({ rows, first_time, last_time }) {
  const [first, last] = [first_time, last_time].map((time) => time.split("T")[0]);
  const files = catalogue.origin.files?.slice(0, 3).map((path) => path.split("/").findLast(Boolean)) ?? [];
  byId("about").textContent = [files.join(", "), counted(rows, "row"), rows && `${first} to ${last}`].filter(Boolean).join(" · ");
}

/** Shows the question in the address, or else a first one for its dataset. */
function openAddress() {
  let question = fromAddress(location.hash);
  const { origin, datasets } = catalogue;
  const wanted = origin.files ? "" : question.dataset || origin.dataset;
  const dataset = wanted ? datasets.find(({ name }) => name === wanted) : datasets[0];
  byId("dataset").value = dataset?.name ?? "";
  if (!dataset) return showMistake(wanted ? `There is no dataset "${wanted}".` : "The cluster has no datasets yet.");

  const timeline = timelineOf(dataset);
  needsPanels = !question.score;
  question = question.score ? { ...question, dataset: dataset.name } : openingQuestion(dataset, timeline);
  history.replaceState(null, "", toAddress(question));
  if (dataset !== asked?.dataset) controls = new Controls(dataset, timeline, change);
  showAbout(dataset);
  document.querySelector("main")?.removeAttribute("hidden");
  ask({ question, dataset, timeline });
}

async function readCatalogue() {
  catalogue = await call("page/datasets");
  const picker = byId("dataset");
  const names = catalogue.datasets.map(({ name }) => name);
  if (picker.dataset.names === String(names)) return;
  picker.dataset.names = String(names);
  picker.replaceChildren(...names.map((name) => new Option(name, name, false, name === asked?.dataset.name)));
}

async function start() {
  try {
    // Files never change, but a cluster's datasets do.
    if (!catalogue?.origin.files) await readCatalogue();
  } catch (error) {
    return showFailure(error);
  }
  byId("sign-in").hidden = true;
  byId("dataset").hidden = byId("live-switch").hidden = !catalogue.origin.server;
  openAddress();
}

/** @returns {Asked | undefined} The question in the form, or after a mistake that of the picture. */
function lastGood() {
  return hasFailed ? shown : asked;
}

onpopstate = start;
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  useToken(byId("token").value.trim());
  start();
};
byId("dataset").onchange = () => {
  history.pushState(null, "", toAddress({ ...emptyQuestion(), dataset: byId("dataset").value }));
  start();
};
byId("live").onchange = followLive;
byId("download").onclick = () => {
  const good = lastGood();
  if (good) download(toRequest(good.question, good.dataset)).catch(showFailure);
};
for (const [id, spell] of Object.entries({ "copy-command": asCommand, "copy-python": asPython })) {
  byId(id).onclick = () => {
    const good = lastGood();
    if (good) copy(byId(id), spell(toRequest(good.question, good.dataset), catalogue.origin, good.dataset));
  };
}
start();
