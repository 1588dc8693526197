// All that the page shows of one question: fetched together, and laid out for the chart.

import { call } from "./api.js";
import { counted } from "./dom.js";
import { groupTitle } from "./groups.js";
import { toRequest } from "./question.js";

/** @import {Answer, Dataset, Sample} from "./api.js" */
/** @import {Range, Scene} from "./drawing.js" */
/** @import {Question} from "./question.js" */
/** @import {Timeline} from "./time.js" */
/** @typedef {{question: Question, dataset: Dataset, timeline: Timeline}} Asked */
/**
 * @typedef {object} Fetched
 * @property {Answer} answer
 * @property {boolean} isCapped There are more answers than it has.
 * @property {Sample} sample
 * @property {boolean} isRough The sample has only the outline of the records.
 * @property {number} milliseconds
 */
/** @typedef {Asked & Fetched} View */

/** More would not be readable, and would slow every move of a slider. */
const MOST_ANSWERS = 2000;
/** The cells of the grid that thins one panel's records. */
const CELLS = 24000;
/** A scatter scores every row. With more than this, an outline that the index gives is shown first. */
const MOST_ROWS_TO_SCATTER_AT_ONCE = 1_500_000;
const OUTLINE_POINTS = 1600;

/** @param {Question} question @returns {string[]} */
function panelGroups({ by, group }) {
  return by.length ? group : [];
}

/**
 * @param {Asked} asked
 * @param {boolean} isRough
 * @param {AbortSignal} signal
 * @returns {Promise<Sample>}
 */
export function fetchSample({ question, dataset }, isRough, signal) {
  const query = toRequest({ ...question, sort: "" }, dataset);
  const points = isRough ? OUTLINE_POINTS : CELLS;
  return call("page/sample", { query, points, scatter: !isRough, groups: panelGroups(question) }, signal);
}

/**
 * @param {Asked} asked
 * @param {AbortSignal} signal
 * @returns {Promise<View>}
 */
export async function fetchView(asked, signal) {
  const { question, dataset } = asked;
  const began = performance.now();
  const request = { ...toRequest(question, dataset), limit: MOST_ANSWERS + 1, group_names: question.by.length > 0 };
  const isRough = dataset.rows > MOST_ROWS_TO_SCATTER_AT_ONCE && !panelGroups(question).length;
  const sampling = fetchSample(asked, isRough, signal);
  // Where both fail, it is the query's cause that is shown.
  sampling.catch(() => {});
  /** @type {Answer} */
  const answer = await call("v1/query", request, signal).catch(async (error) => {
    // A mistake in the filter is shown in the user's own text, without the condition for the groups.
    if (!signal.aborted && panelGroups(question).length) {
      await call("v1/query", { ...toRequest(question, dataset, []), limit: 0 }, signal);
    }
    throw error;
  });
  const isCapped = answer.rows.splice(MOST_ANSWERS).length > 0;
  return { ...asked, answer, isCapped, sample: await sampling, isRough, milliseconds: performance.now() - began };
}

/**
 * @param {View} view
 * @returns {Scene[]} One for each panel.
 */
export function scenesOf(view) {
  const { question, dataset, timeline, answer, sample } = view;
  const marks = answer.rows.map((row) => ({ time: timeline.place(row[dataset.time]), score: Number(row._score), row }));
  marks.sort((a, b) => a.time - b.time);
  const times = [...sample.times, ...marks.map(({ time }) => time)].sort((a, b) => a - b);
  const period = {
    from: (question.start ? times[0] : undefined) ?? timeline.first,
    to: Math.max(times.at(-1) ?? timeline.last, question.end ? -Infinity : timeline.last),
  };
  const window = { back: timeline.length(question.back), ahead: timeline.length(question.ahead) };
  const records = sample.times.map((time, place) => ({ time, score: sample.scores[place] }));
  const whole = { title: "", timeline, period, window, lowest: question.lowest, records, answers: marks };
  const panels = panelGroups(question).map((group, panel) => ({
    ...whole,
    title: groupTitle(group, view),
    records: records.filter((_, place) => sample.groups[place] === panel),
    answers: marks.filter(({ row }) => row._group === group),
  }));
  return (panels.length ? panels : [whole]).map((scene) => ({ ...scene, leftOut: leftOut(scene, question) }));
}

/**
 * @param {Omit<Scene, "leftOut">} scene
 * @param {Question} question
 * @returns {Range[]} About where no record can be an answer, because its window would reach beyond the data.
 */
function leftOut({ records, timeline, window }, { complete, start, end, back, ahead }) {
  if (!complete) return [];
  // A group's data, or a filter's, may begin later than the dataset's.
  const first = start ? timeline.first : records.reduce((least, { time }) => Math.min(least, time), timeline.last);
  const last = end ? timeline.last : records.reduce((most, { time }) => Math.max(most, time), timeline.first);
  const before = back === "all" ? [] : [{ from: first, to: first + window.back }];
  return [...before, ...(ahead === "all" ? [] : [{ from: last - window.ahead, to: last }])];
}

/** @param {View} view @returns {string} */
export function countText({ question, answer, isCapped, milliseconds }) {
  const groups = panelGroups(question).length;
  const within = groups ? ` in the ${groups > 1 ? `${groups} chosen groups` : "chosen group"}` : "";
  return `${isCapped ? "Over " : ""}${counted(answer.rows.length, "answer")}${within}, in ${Math.ceil(milliseconds)} ms.`;
}

/** @param {View} view @returns {string} Empty unless there are more answers than are shown. */
export function capText({ question, dataset, answer, isCapped }) {
  if (!isCapped) return "";
  const order = question.sort ? `by ${question.sort}` : `up to ${answer.rows.at(-1)?.[dataset.time]}`;
  const ways = "Narrow the period or sort the table to see others; the download has them all.";
  return `Only the first ${counted(MOST_ANSWERS, "answer")} are shown, ${order}. ${ways}`;
}

/** @param {View} view @returns {string} Empty if there are answers. Otherwise, what may have left them all out. */
export function emptyText({ question, dataset, answer }) {
  if (answer.rows.length) return "";
  if (!dataset.rows) return "The data has no rows.";
  const limits = [
    question.complete && "“Only windows within the data”",
    question.where && "the filter",
    (question.start || question.end) && "the period",
    panelGroups(question).length && "the ticked groups",
  ].filter(Boolean);
  return limits.length ? `Try without ${new Intl.ListFormat("en", { type: "disjunction" }).format(limits.map(String))}.` : "No record has a score.";
}
