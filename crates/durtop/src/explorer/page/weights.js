// A score as a weight for each of some columns, and back.

import { quotedName } from "./question.js";

/** A sign, a weight and a column. */
const TERM = /\s*([-+]?)\s*(?:(\d+\.?\d*|\.\d+)\s*\*\s*)?(?:([A-Za-z_]\w*)|"((?:[^"]|"")*)")\s*/y;

/**
 * @param {string} score
 * @param {string[]} columns Those that can be scored.
 * @returns {Map<string, number> | null} Null unless the score is a plain sum such as `2*points - fouls`.
 */
export function weightsOf(score, columns) {
  /** @type {Map<string, number>} */
  const weights = new Map();
  if (score.trim() === "0") return weights;
  for (TERM.lastIndex = 0; TERM.lastIndex < score.length; ) {
    const term = TERM.exec(score);
    if (!term) return null;
    const [, sign, weight = "1", plain, inQuotes] = term;
    const column = plain ?? inQuotes.replaceAll('""', '"');
    if (!columns.includes(column) || weights.has(column) || (weights.size > 0 && !sign)) return null;
    weights.set(column, Number(sign + weight));
  }
  return weights;
}

/**
 * A column of weight 0 is left out, since a missing cell in it would still leave its record without a score.
 * @param {Map<string, number>} weights
 * @returns {string}
 */
export function scoreOf(weights) {
  let score = "";
  for (const [column, weight] of weights) {
    if (weight === 0) continue;
    const sign = weight < 0 ? (score ? " - " : "-") : score ? " + " : "";
    const factor = Math.abs(weight) === 1 ? "" : `${Math.abs(weight)}*`;
    score += sign + factor + quotedName(column);
  }
  return score || "0";
}
