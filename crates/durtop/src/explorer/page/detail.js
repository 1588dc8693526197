// The chosen answer: its claim, its window and its rivals.

import { call } from "./api.js";
import { byId, causeOf, element } from "./dom.js";
import { latestOnly } from "./latest.js";
import { toRequest } from "./question.js";
import { shownColumns, tableOf } from "./table.js";

/** @import {Answer} from "./api.js" */
/** @import {Chart} from "./chart.js" */
/** @import {View} from "./view.js" */

/** How many of a window's best records are listed. */
const RIVALS = 6;

/** Set when the user chooses an answer, until it has been scrolled into view. */
let isToBeRevealed = false;

export function revealDetail() {
  isToBeRevealed = true;
}

/** @param {string} text @returns {(Node | string)[]} It with each date kept on one line. */
function withWholeDates(text) {
  const parts = text.split(/(\d{4}-\d\d-\d\d)/);
  return parts.map((part, place) => (place % 2 ? element("span", { class: "whole" }, part) : part));
}

/**
 * @param {Chart} chart
 * @param {() => void} onClose
 * @returns {(view: View) => void} Shows the answer that the view's question has chosen, if it is among its answers.
 */
export function detailOn(chart, onClose) {
  return latestOnly(async (/** @type {View} */ view, signal) => {
    try {
      await show(view, chart, onClose, signal);
    } catch (error) {
      if (causeOf(error)) byId("detail").replaceChildren(element("p", { class: "mistake" }, causeOf(error)));
    }
  }, 0);
}

/**
 * @param {View} view
 * @param {Chart} chart
 * @param {() => void} onClose
 * @param {AbortSignal} signal
 */
async function show({ question, dataset, timeline, answer }, chart, onClose, signal) {
  const row = answer.rows.find(({ _row }) => String(_row) === question.answer);
  byId("detail").hidden = !row;
  if (!row) return chart.emphasise({});
  if (chart.chosen.row !== question.answer) chart.emphasise({ row: question.answer });

  const time = String(row[dataset.time]);
  const unsorted = { ...question, sort: "" };
  const query = toRequest(unsorted, dataset, []);
  const ofRow = { ...query, start: time, end: time, having: `_row = ${Number(row._row)}`, claims: true, rival: true };
  const [claimed, ends] = await Promise.all([call("v1/query", ofRow, signal), call("page/window", { query, time }, signal)]);
  const close = element("button", { type: "button", class: "actions" }, "Close");
  close.onclick = onClose;
  const claim = element("h2", { id: "claim" }, ...withWholeDates(claimed.rows[0]?._claim ?? "It is no longer an answer."));
  const about = ends ? `Its window runs from ${ends.from} to ${ends.to}.` : "Its window is counted in records.";
  const heading = [element("div", { class: "bar" }, claim, close), element("p", { class: "quiet" }, ...withWholeDates(about))];
  // Its rivals may take longer, so this much is shown first.
  if (byId("claim")?.textContent !== claim.textContent) byId("detail").replaceChildren(...heading);
  if (isToBeRevealed) byId("detail").scrollIntoView({ block: "nearest" });
  isToBeRevealed = false;
  if (!ends) return;
  const window = { from: timeline.place(ends.from), to: timeline.place(ends.to) };
  chart.emphasise({ row: question.answer, window });

  // Each of the window's best few records is also among the best few of its own instant.
  const inGroup = toRequest(unsorted, dataset, question.by.length ? [String(row._group)] : []);
  const ofInstants = { ...inGroup, k: RIVALS, back: "0", ahead: "", complete: false, start: ends.from, end: ends.to };
  const sort = question.lowest ? "_score" : "_score desc";
  /** @type {Answer} */
  const best = await call("v1/query", { ...ofInstants, sort, limit: RIVALS }, signal);
  if (!best.rows.some(({ _row }) => _row === row._row)) best.rows.push(row);
  const columns = shownColumns(best.columns, { question, dataset }).filter((name) => !["_rank", "_complete"].includes(name));
  const table = element("table", { id: "rivals" }, ...tableOf(columns, best.rows, question.answer));
  const title = element("h3", {}, "The best records of that window");
  byId("detail").replaceChildren(...heading, title, element("div", { class: "scrolling" }, table));
  const rivals = best.rows.map((rival) => ({ time: timeline.place(rival[dataset.time]), score: Number(rival._score) }));
  chart.emphasise({ row: question.answer, window, rivals });
}
