// The list of the groups that have answers.

import { call } from "./api.js";
import { byId, causeOf, counted, element } from "./dom.js";
import { latestOnly } from "./latest.js";
import { columnOf, toRequest, valuesOf } from "./question.js";

/** @import {Dataset} from "./api.js" */
/** @import {Question} from "./question.js" */
/** @typedef {{total: number, found: number, groups: {name: string, answers: number}[]}} Listing */
/** @typedef {{question: Question, dataset: Dataset}} Asked */

/** More would not fit a screen. */
const MOST_PANELS = 12;

/**
 * @param {Asked} asked
 * @param {string} search
 * @param {AbortSignal} signal
 * @returns {Promise<Listing>} Those with the strongest answers first.
 */
export function listGroups({ question, dataset }, search, signal) {
  return call("page/groups", { query: toRequest({ ...question, sort: "" }, dataset, []), search }, signal);
}

/**
 * @param {string} group
 * @param {Asked} asked
 * @returns {string} A column's value speaks for itself.
 */
export function groupTitle(group, { question: { by }, dataset }) {
  const isOfText = by.length === 1 && columnOf(by[0], dataset)?.type === "text";
  return (isOfText && valuesOf(group, by, dataset)[0]) || group;
}

/**
 * @param {(groups: string[]) => void} onChoose
 * @returns {(asked: Asked) => void}
 */
export function groupList(onChoose) {
  const refresh = latestOnly(async (/** @type {Asked} */ asked, signal) => {
    byId("groups").hidden = !asked.question.by.length;
    if (byId("groups").hidden) byId("group-search").value = "";
    if (byId("groups").hidden) return;
    byId("group-search").oninput = () => refresh(asked);
    try {
      show(await listGroups(asked, byId("group-search").value.trim(), signal), asked, onChoose);
    } catch (error) {
      if (causeOf(error)) byId("group-count").textContent = causeOf(error);
    }
  }, 0);
  return refresh;
}

/**
 * @param {Listing} listing
 * @param {Asked} asked
 * @param {(groups: string[]) => void} onChoose
 */
function show({ total, found, groups }, asked, onChoose) {
  const chosen = new Set(asked.question.group);
  // A chosen group stays in the list, so that it can always be taken out again.
  const unlisted = [...chosen].filter((name) => !groups.some((group) => group.name === name));
  const items = [...groups, ...unlisted.map((name) => ({ name, answers: 0 }))].map(({ name, answers }) => {
    const isFull = chosen.size >= MOST_PANELS && !chosen.has(name);
    const box = element("input", { type: "checkbox", value: name, checked: chosen.has(name), disabled: isFull });
    box.onchange = () => {
      if (!chosen.delete(name)) chosen.add(name);
      onChoose([...chosen]);
    };
    const count = element("span", { class: "quiet" }, answers ? answers.toLocaleString("en") : "");
    return element("li", {}, element("label", { class: "check" }, box, groupTitle(name, asked), count));
  });
  const focused = byId("group-list").querySelector(":focus")?.getAttribute("value");
  byId("group-list").replaceChildren(...items);
  for (const box of byId("group-list").querySelectorAll("input")) if (box.value === focused) box.focus();
  const rest = found > groups.length ? ` The strongest ${groups.length} are listed; search for others.` : "";
  byId("group-count").textContent = `${counted(total, "group")} with answers.${rest}`;
}
