// The question, as the address holds it and as the server is asked it.

/** @import {Dataset} from "./api.js" */

/**
 * Text is spelled as on the command line, and empty means not given.
 * @typedef {object} Question
 * @property {string} dataset
 * @property {string} score
 * @property {string} k
 * @property {string} back
 * @property {string} ahead
 * @property {string} where
 * @property {string} start
 * @property {string} end
 * @property {string} sort
 * @property {boolean} lowest
 * @property {boolean} complete
 * @property {string[]} by
 * @property {string[]} group The groups that have a panel, as `_group` names them. With none, all share one.
 * @property {string[]} slider The columns that have a slider.
 * @property {string} answer The `_row` of the chosen answer.
 */
/** @typedef {Record<string, string | number | boolean | string[]>} Request */

const KEYWORDS = /^(and|or|not|in|is|null|like|ilike|between|true|false)$/i;

/** @returns {Question} */
export function emptyQuestion() {
  const texts = { dataset: "", score: "", k: "1", back: "", ahead: "", where: "", start: "", end: "", sort: "" };
  return { ...texts, lowest: false, complete: false, by: [], group: [], slider: [], answer: "" };
}

/**
 * @param {Question} question
 * @returns {string} The part of an address from its `#` on, which is never sent to a server.
 */
export function toAddress(question) {
  const parameters = new URLSearchParams();
  for (const [name, value] of Object.entries(question)) {
    for (const one of [value].flat()) {
      if (one) parameters.append(name, String(one));
    }
  }
  return `#${parameters}`;
}

/**
 * @param {string} hash
 * @returns {Question}
 */
export function fromAddress(hash) {
  const parameters = new URLSearchParams(hash.slice(1));
  const fields = Object.entries(emptyQuestion()).map(([name, empty]) => {
    if (Array.isArray(empty)) return [name, parameters.getAll(name)];
    if (typeof empty === "boolean") return [name, parameters.get(name) === "true"];
    return [name, parameters.get(name) ?? empty];
  });
  return Object.fromEntries(fields);
}

/**
 * @param {string} column
 * @returns {string} Its name in an expression.
 */
export function quotedName(column) {
  const isPlain = /^[A-Za-z_]\w*$/.test(column) && !KEYWORDS.test(column);
  return isPlain ? column : `"${column.replaceAll('"', '""')}"`;
}

/**
 * @param {Question} question
 * @param {Dataset} dataset
 * @param {string[]} [groups] The answers are those of these groups alone, unless there are none.
 * @returns {Request} The fields that are given, for `/v1/query`.
 */
export function toRequest(question, dataset, groups = question.group) {
  const { score, k, back, ahead, start, end, sort, lowest, complete, by } = question;
  const conditions = by.length ? groups.map((group) => conditionOf(group, by, dataset)) : [];
  const filter = question.where.trim();
  // A filter is far cheaper, and for plain columns leaves a group's answers as they are. On a part of a date, it
  // would also take records out of their series.
  const isOfColumns = by.every((entry) => columnOf(entry, dataset));
  const inGroups = isOfColumns ? conditions.join(" or ") : "";
  const having = isOfColumns ? "" : conditions.join(" or ");
  const where = filter && inGroups ? `(${filter}) and (${inGroups})` : filter || inGroups;
  const window = { k, back, ahead, lowest, complete };
  const fields = { dataset: question.dataset, score, ...window, by, where, having, start, end, sort };
  const isGiven = (/** @type {string | boolean | string[]} */ value) => value === true || (value && value.length > 0);
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => isGiven(value)));
}

/**
 * Takes apart a name such as `team = LAL, month(date) = 7`, in which a value with a comma is in quotes.
 * @param {string} group
 * @param {string[]} by
 * @param {Dataset} dataset
 * @returns {(string | null)[]} Its value for each entry of `by`, or null for a missing one.
 */
export function valuesOf(group, by, dataset) {
  let rest = group;
  return by.map((entry) => {
    const labels = [entry, columnOf(entry, dataset)?.name ?? entry];
    const label = labels.find((own) => rest.startsWith(`${own} `)) ?? "";
    const found = /^.*?(?: is missing| = (?:'((?:[^']|'')*)'|([^,]*)))(?:, |$)/s.exec(rest.slice(label.length));
    rest = rest.slice(label.length + (found?.[0].length ?? 0));
    return found?.[1]?.replaceAll("''", "'") ?? found?.[2] ?? null;
  });
}

/**
 * @param {string} entry Of `by`.
 * @param {Dataset} dataset
 */
export function columnOf(entry, dataset) {
  return dataset.columns.find(({ name }) => quotedName(name) === entry || name === entry);
}

/**
 * @param {string} group
 * @param {string[]} by
 * @param {Dataset} dataset
 * @returns {string} The condition that a group's records meet.
 */
function conditionOf(group, by, dataset) {
  const tests = valuesOf(group, by, dataset).map((value, place) => {
    const column = columnOf(by[place], dataset);
    const subject = column ? quotedName(column.name) : by[place];
    if (value === null) return `${subject} is null`;
    const isBare = !["text", "date", "timestamp"].includes(column?.type ?? "") && /^[-+.\w]+$/.test(value);
    return `${subject} = ${isBare ? value : `'${value.replaceAll("'", "''")}'`}`;
  });
  return tests.join(" and ");
}

const UNITS = { y: "year", mo: "month", w: "week", d: "day", h: "hour", min: "minute", s: "second", rows: "record" };

/**
 * @param {string} span
 * @param {Dataset} dataset
 * @returns {string} Such as "the 5 years".
 */
function inWords(span, dataset) {
  if (span.trim() === "all") return "all the data";
  const [, count, unit] = /^(\d+)([a-z]*)$/.exec(span.trim()) ?? [];
  const noun = unit === "" && dataset.time === "_row" ? "row" : /** @type {Record<string, string>} */ (UNITS)[unit];
  if (!noun) return `a span of ${span}`;
  return count === "1" ? `the ${noun}` : `the ${Number(count).toLocaleString("en")} ${noun}s`;
}

/**
 * @param {Question} question
 * @param {Dataset} dataset
 * @returns {string} What it asks, as a heading.
 */
export function headline({ score, k, back, ahead, lowest, by }, dataset) {
  const best = lowest ? "The lowest" : "The highest";
  const place = Number(k) > 1 ? `${lowest ? "Bottom" : "Top"} ${k} by` : best;
  const sides = [back && `${inWords(back, dataset)} before`, ahead && `${inWords(ahead, dataset)} after`];
  return `${place} ${score} in ${sides.filter(Boolean).join(" and ")}${by.length ? `, for each ${by.join(" and ")}` : ""}`;
}
