// The form: shows a question, and reports each change to it.

import { byId, element, showText } from "./dom.js";
import { numericColumns } from "./opening.js";
import { quotedName } from "./question.js";
import { scoreOf, weightsOf } from "./weights.js";

/** @import {Dataset} from "./api.js" */
/** @import {Question} from "./question.js" */
/** @import {Timeline} from "./time.js" */
/**
 * A change is settled once a slider is let go. Only then does it enter the browser's history.
 * @typedef {(change: Partial<Question>, isSettled: boolean) => void} OnChange
 */

const TEXTS = /** @type {const} */ (["score", "k", "back", "ahead", "where", "start", "end"]);
const SWITCHES = /** @type {const} */ (["lowest", "complete"]);
const SIDES = /** @type {const} */ (["back", "ahead"]);
const LARGEST_WEIGHT = 3;

export class Controls {
  /**
   * @param {Dataset} dataset
   * @param {Timeline} timeline
   * @param {OnChange} onChange
   */
  constructor(dataset, timeline, onChange) {
    this.timeline = timeline;
    this.spans = timeline.spans();
    this.columns = numericColumns(dataset);
    this.onChange = onChange;
    /** @type {Map<string, HTMLInputElement>} */
    this.sliders = new Map();

    // Handlers are assigned, so that those for another dataset are replaced.
    byId("controls").onsubmit = (event) => event.preventDefault();
    for (const name of TEXTS) byId(name).onchange = () => onChange({ [name]: byId(name).value.trim() }, true);
    for (const name of SWITCHES) byId(name).onchange = () => onChange({ [name]: byId(name).checked }, true);
    this.follow(byId("k-slider"), (k) => ({ k }));
    for (const side of SIDES) {
      byId(`${side}-slider`).max = String(this.spans.length - 1);
      this.follow(byId(`${side}-slider`), (place) => ({ [side]: this.spans[Number(place)] }));
    }
    byId("whole-period").onclick = () => onChange({ start: "", end: "" }, true);
    byId("add-column").onchange = () => {
      const column = byId("add-column").value;
      onChange({ slider: [...this.sliders.keys(), column] }, true);
      this.sliders.get(column)?.focus();
    };
    byId("by").onchange = () => {
      byId("group-search").value = "";
      onChange({ by: JSON.parse(byId("by").value), group: [] }, true);
    };
    byId("by").replaceChildren(...groupings(dataset, timeline));
    byId("weights").replaceChildren();
  }

  /**
   * @param {HTMLInputElement} slider
   * @param {(value: string) => Partial<Question>} changeOf
   */
  follow(slider, changeOf) {
    slider.oninput = () => this.onChange(changeOf(slider.value), false);
    slider.onchange = () => this.onChange(changeOf(slider.value), true);
  }

  /** @param {Question} question */
  show(question) {
    for (const name of TEXTS) {
      // What the user is typing stays, unless the question has changed it.
      if (byId(name).dataset.shown !== question[name]) byId(name).value = byId(name).dataset.shown = question[name];
    }
    for (const name of SWITCHES) byId(name).checked = question[name];
    byId("k-slider").value = question.k;
    for (const side of SIDES) {
      const length = this.timeline.length(question[side]);
      const place = this.spans.findIndex((span) => this.timeline.length(span) >= length);
      byId(`${side}-slider`).value = String(place < 0 ? this.spans.length - 1 : place);
      byId(`${side}-slider`).ariaValueText = question[side] || "none";
    }
    byId("whole-period").hidden = !question.start && !question.end;
    const by = JSON.stringify(question.by);
    byId("by").value = by;
    if (byId("by").value !== by) byId("by").append(new Option(question.by.join(", "), by, false, true));
    this.showWeights(question);
  }

  /** @param {Question} question */
  showWeights(question) {
    const weights = weightsOf(question.score, this.columns);
    const named = new Set([...question.slider, ...(weights?.keys() ?? [])]);
    const columns = [...named].filter((column) => this.columns.includes(column));
    // A slider that is being dragged must not be made anew.
    if (JSON.stringify(columns) !== JSON.stringify([...this.sliders.keys()]) || !columns.length) {
      this.sliders.clear();
      byId("weights").replaceChildren(...columns.map((column, place) => this.weightRow(column, place)));
      const others = this.columns.filter((column) => !named.has(column));
      byId("add-column").replaceChildren(new Option("Add a column…", ""), ...others.map((name) => new Option(name, name)));
      byId("add-column").hidden = !others.length;
    }
    byId("weights").classList.toggle("apart", !weights);
    byId("weights").title = weights ? "" : "The score is not a sum of columns. Moving a slider replaces it with one.";
    for (const [column, slider] of this.sliders) {
      const weight = weights?.get(column) ?? 0;
      const largest = Math.max(Number(slider.max), Math.ceil(Math.abs(weight)));
      Object.assign(slider, { min: -largest, max: largest, value: weight });
      slider.dataset.weight = String(weight);
      slider.nextElementSibling?.replaceChildren(String(weight));
    }
  }

  /**
   * @param {string} column
   * @param {number} place
   * @returns {HTMLElement}
   */
  weightRow(column, place) {
    const id = `weight-${place}`;
    const slider = element("input", { id, type: "range", max: String(LARGEST_WEIGHT), step: "0.05" });
    const remove = element("button", { type: "button", "aria-label": `Remove ${column}` }, "×");
    this.sliders.set(column, slider);
    this.follow(slider, (weight) => this.withWeight(column, Number(weight)));
    remove.onclick = () => {
      const others = [...this.sliders.keys()].filter((other) => other !== column);
      this.onChange({ ...this.withWeight(column, 0), slider: others }, true);
      byId("add-column").focus();
    };
    const label = element("label", { for: id, title: column }, column);
    return element("div", { class: "weight" }, label, slider, element("output", { "aria-live": "off" }), remove);
  }

  /**
   * The other weights stay as they were typed, even if they lie between a slider's steps.
   * @param {string} column
   * @param {number} weight
   * @returns {Partial<Question>}
   */
  withWeight(column, weight) {
    const weights = new Map([...this.sliders].map(([name, slider]) => [name, Number(slider.dataset.weight)]));
    return { score: scoreOf(weights.set(column, weight)), slider: [...this.sliders.keys()] };
  }
}

/**
 * @param {Dataset} dataset
 * @param {Timeline} timeline
 * @returns {HTMLOptionElement[]}
 */
function groupings(dataset, timeline) {
  const option = (/** @type {string} */ label, /** @type {string[]} */ by) => new Option(label, JSON.stringify(by));
  const time = quotedName(dataset.time);
  const columns = dataset.columns.filter(({ name, type }) => name !== dataset.time && type !== "float");
  const calendar = [
    option("calendar month", [`month(${time})`]),
    option("calendar day", [`month(${time})`, `day(${time})`]),
    option("day of the week", [`weekday(${time})`]),
  ];
  const ofColumns = columns.map(({ name }) => option(name, [quotedName(name)]));
  return [option("(all the records)", []), ...ofColumns, ...(timeline.isCalendar ? calendar : [])];
}

/**
 * Shows a mistake under the control that it is about, or else above the page.
 * @param {string} cause Empty to show none.
 */
export function showMistake(cause) {
  byId("mistake")?.remove();
  for (const control of document.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
  if (cause.startsWith("a window is needed")) cause = "back: a window is needed, so look back or ahead";
  const [, name] = /^(?:a |the )?(score|k|back|ahead|where|start|end|by)\b/.exec(cause) ?? [];
  showText(byId("problem"), name ? "" : cause);
  if (!name) return;
  // Later lines point into the expression, so they keep their spacing.
  const [first, ...pointer] = cause.split("\n");
  const mistake = element("p", { id: "mistake", class: "mistake", role: "alert" }, first);
  if (pointer.length) mistake.append(element("code", {}, pointer.join("\n")));
  byId(name).setAttribute("aria-invalid", "true");
  byId(name).setAttribute("aria-describedby", "mistake");
  if (name === "score") byId(name).after(mistake);
  else byId(name).closest(".field")?.append(mistake);
}
