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
const MONTHS = "January February March April May June July August September October November December".split(" ");
const WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split(" ");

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
  const values = valuesOf(group, by, dataset);
  if (isOfCalendar(by)) return values.map((value, place) => calendarName(by[place], value)).reverse().join(" ");
  const isOfText = by.length === 1 && columnOf(by[0], dataset)?.type === "text";
  return (isOfText && values[0]) || group;
}

/** @param {string[]} by @returns {boolean} Its groups are few, and have names that the server does not know. */
function isOfCalendar(by) {
  return by.every((entry) => /^(month|day|weekday)\(/.test(entry));
}

/** @param {string} entry @param {string | null} value @returns {string} */
function calendarName(entry, value) {
  const names = entry.startsWith("month") ? MONTHS : entry.startsWith("weekday") ? WEEKDAYS : [];
  return names[Number(value) - 1] ?? value ?? "missing";
}

/**
 * @param {(groups: string[]) => void} onChoose
 * @returns {(asked: Asked) => void}
 */
export function groupList(onChoose) {
  const refresh = latestOnly(async (/** @type {Asked} */ asked, signal) => {
    byId("groups").hidden = !asked.question.by.length;
    if (byId("groups").hidden) return;
    byId("group-search").oninput = () => refresh(asked);
    try {
      const search = byId("group-search").value.trim().toLowerCase();
      const isSearchedHere = isOfCalendar(asked.question.by);
      const listing = await listGroups(asked, isSearchedHere ? "" : search, signal);
      if (isSearchedHere) {
        listing.groups = listing.groups.filter(({ name }) => groupTitle(name, asked).toLowerCase().includes(search));
        listing.found = listing.groups.length;
      }
      show(listing, asked, onChoose);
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
  byId("group-count").textContent = `${counted(total, "group")} with answers${found < total ? `, ${found} found` : ""}.${rest}`;
}
