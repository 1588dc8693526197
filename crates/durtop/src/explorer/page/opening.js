// A first question for data that nobody has asked anything yet. Only the columns' names and types are known.

import { emptyQuestion, quotedName } from "./question.js";

/** @import {Dataset} from "./api.js" */
/** @import {Question} from "./question.js" */
/** @import {Timeline} from "./time.js" */

/** What people usually rank by, the likeliest first. */
const LIKELY_SCORES = [
  /^(adj.?)?close$|^price$/i,
  /^(points|pts|goals|score)$/i,
  /t(emp)?.?max|max.?temp|^temp/i,
  /^mag(nitude)?$/i,
  /value|amount|total|latency|bytes|rain|precip/i,
];
/** Numbers that name or place a record, rather than measure it. */
const LABELS = /(^|[_ ])(id|no|time|timestamp|ts|epoch|code|zip|index|year|month|day|hour|week|lat|lon|lng|latitude|longitude)($|[_ ])/i;
/** Columns that tell one series from another, whose values are seldom worth ranking against each other. */
const SERIES = /^(symbol|ticker|station|sensor|device|site|gauge)([_ ]?(id|name))?$/i;
const SLIDERS = 3;
/** The window is at most this share of the data, so that there are several records to see. */
const WINDOW_SHARE = 1 / 7;

/**
 * @param {Dataset} dataset
 * @returns {string[]} The columns that can be scored.
 */
export function numericColumns(dataset) {
  const numeric = dataset.columns.filter(({ type }) => ["integer", "float", "decimal", "boolean"].includes(type));
  return numeric.map(({ name }) => name).filter((name) => name !== dataset.time);
}

/**
 * @param {Dataset} dataset
 * @param {Timeline} timeline
 * @returns {Question}
 */
export function openingQuestion(dataset, timeline) {
  const filled = dataset.columns.filter(({ missing }) => missing <= dataset.rows / 2).map(({ name }) => name);
  const numeric = numericColumns(dataset);
  const measures = numeric.filter((name) => filled.includes(name) && !LABELS.test(name));
  const likely = LIKELY_SCORES.flatMap((pattern) => measures.filter((name) => pattern.test(name)));
  const [scored = "_row"] = [...likely, ...measures, ...numeric];

  // In a table of prices, a plain "name" is the symbol.
  const isOfPrices = LIKELY_SCORES[0].test(scored);
  const series = dataset.columns.find(({ name }) => SERIES.test(name) || (isOfPrices && /^name$/i.test(name)));
  const longest = (timeline.last - timeline.first) * WINDOW_SHARE;
  const back = timeline.spans().findLast((span) => span && span !== "all" && timeline.length(span) <= longest);
  return {
    ...emptyQuestion(),
    dataset: dataset.name,
    score: quotedName(scored),
    back: back ?? "all",
    complete: Boolean(back),
    by: series ? [quotedName(series.name)] : [],
    slider: [...new Set([scored, ...measures])].slice(0, SLIDERS),
  };
}
