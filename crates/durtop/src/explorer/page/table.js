// Rows as tables: the answers, a page at a time, and the rivals of one.

import { byId, element } from "./dom.js";
import { columnOf, quotedName } from "./question.js";

/** @import {Answer, Cell, Dataset, Row} from "./api.js" */
/** @import {Question} from "./question.js" */

const PAGE_ROWS = 20;
/** Arithmetic leaves noise in a float's last digits. The download has them all. */
const SHOWN_DIGITS = 7;

/** @param {Cell} cell @returns {string} */
export function cellText(cell) {
  const isFraction = typeof cell === "number" && !Number.isInteger(cell) && Math.abs(cell) < 10 ** (SHOWN_DIGITS - 2);
  return String(isFraction ? Number(cell.toPrecision(SHOWN_DIGITS)) : (cell ?? ""));
}

/**
 * @param {string[]} columns
 * @param {Row[]} rows
 * @param {string} chosen The `_row` of the one that stands out.
 * @returns {[HTMLTableSectionElement, HTMLTableSectionElement]} The head and the body.
 */
export function tableOf(columns, rows, chosen) {
  const classes = columns.map((name) => rows.some((row) => typeof row[name] === "number") && "number");
  const heads = columns.map((name, place) => element("th", { scope: "col", class: classes[place] }, name));
  const lines = rows.map((row) => {
    const cells = columns.map((name, place) => element("td", { class: classes[place] }, cellText(row[name])));
    return element("tr", { "data-row": String(row._row), "aria-current": String(row._row) === chosen }, ...cells);
  });
  return [element("thead", {}, element("tr", {}, ...heads)), element("tbody", {}, ...lines)];
}

/**
 * @param {string[]} columns
 * @param {{question: Question, dataset: Dataset}} asked
 * @returns {string[]} The time, the group, the score and the rank first, so that a wide table does not hide them.
 */
export function shownColumns(columns, { question, dataset }) {
  const ofGroups = question.by.flatMap((entry) => columnOf(entry, dataset)?.name ?? []);
  return [...new Set([dataset.time, ...ofGroups, "_score", "_rank", ...columns])].filter((name) => name !== "_group");
}

export class AnswerTable {
  /**
   * @param {(row: Row) => void} onChoose
   * @param {(sort: string) => void} onSort The server sorts, since the page may have only some of the answers.
   */
  constructor(onChoose, onSort) {
    this.onChoose = onChoose;
    this.onSort = onSort;
    /** @type {Answer} */
    this.answer = { columns: [], rows: [] };
    this.sort = "";
    this.chosen = "";
    this.first = 0;
    byId("previous").onclick = () => this.turnBy(-PAGE_ROWS);
    byId("next").onclick = () => this.turnBy(PAGE_ROWS);
  }

  /**
   * @param {Answer} answer
   * @param {string} sort
   * @param {string} chosen
   * @param {boolean} keepsPage
   */
  show(answer, sort, chosen, keepsPage) {
    const place = answer.rows.findIndex((row) => String(row._row) === chosen);
    const first = keepsPage && this.first < answer.rows.length ? this.first : 0;
    const turnsToChosen = place >= 0 && chosen !== this.chosen;
    Object.assign(this, { answer, sort, chosen });
    this.turnTo(turnsToChosen ? place - (place % PAGE_ROWS) : first);
  }

  /** @param {number} rows */
  turnBy(rows) {
    if (this.first + rows in this.answer.rows) this.turnTo(this.first + rows);
  }

  /** @param {number} first */
  turnTo(first) {
    const { columns, rows } = this.answer;
    const shown = rows.slice(first, first + PAGE_ROWS);
    const [head, body] = tableOf(columns, shown, this.chosen);
    columns.forEach((name, place) => this.makeSortable(head.rows[0].cells[place], name));
    shown.forEach((row, place) => {
      // The button is for the keyboard. Its click reaches the row.
      asButton(body.rows[place].cells[0], `row ${row._row}`);
      body.rows[place].onclick = () => this.onChoose(row);
    });
    const focused = /** @type {HTMLElement | null} */ (document.activeElement)?.dataset.key;
    byId("table").replaceChildren(head, body);
    for (const button of byId("table").querySelectorAll("button")) if (button.dataset.key === focused) button.focus();

    this.first = first;
    byId("page").textContent = shown.length ? `${first + 1} to ${first + shown.length}` : "none";
    // A button that is really disabled would lose the focus.
    byId("previous").ariaDisabled = String(first === 0);
    byId("next").ariaDisabled = String(first + PAGE_ROWS >= rows.length);
  }

  /** @param {HTMLElement} head @param {string} name */
  makeSortable(head, name) {
    const rising = quotedName(name);
    const falling = `${rising} desc`;
    if ([rising, falling].includes(this.sort)) head.ariaSort = this.sort === rising ? "ascending" : "descending";
    asButton(head, `column ${name}`).onclick = () => this.onSort(this.sort === falling ? rising : falling);
  }
}

/**
 * @param {HTMLElement} cell
 * @param {string} key Finds the button again in a new table, so that it keeps the focus.
 * @returns {HTMLButtonElement}
 */
function asButton(cell, key) {
  const button = element("button", { type: "button", "data-key": key }, cell.textContent ?? "");
  cell.replaceChildren(button);
  return button;
}
