// Draws one panel: the records, the answers with their windows, and the axes.

import { numberTicks, shortNumber } from "./time.js";

/** @import {Row} from "./api.js" */
/** @import {Timeline} from "./time.js" */
/** @typedef {{time: number, score: number}} Point */
/** @typedef {Point & {row: Row}} Mark */
/** @typedef {{from: number, to: number}} Range */
/**
 * @typedef {object} Scene
 * @property {string} title
 * @property {Timeline} timeline
 * @property {Range} period
 * @property {Point[]} records Enough of them to look like all.
 * @property {Mark[]} answers In order of time.
 * @property {{back: number, ahead: number}} window
 * @property {boolean} lowest
 * @property {Range[]} leftOut Where windows reach beyond the data.
 */
/**
 * What is drawn over a scene.
 * @typedef {object} Emphasis
 * @property {Mark} [chosen]
 * @property {Range} [window] That of the chosen answer.
 * @property {Point[]} [rivals]
 * @property {Mark} [pointed]
 * @property {Range} [dragged]
 */

const MARGIN = { left: 52, right: 14, top: 20, bottom: 24 };
const PIXELS_PER_TIME_TICK = 80;
const PIXELS_PER_SCORE_TICK = 44;
/** With more answers than this, their windows would hide the records. */
const MOST_WINDOWS = 120;
const MOST_LABELS = 8;
const PIXELS_PER_LABEL = 76;
/** Up to so many records are drawn as larger dots. */
const FEW_RECORDS = 1500;

/** Where times and scores are on a canvas. */
export class Scales {
  /**
   * @param {Scene} scene
   * @param {number} width
   * @param {number} height
   */
  constructor({ period, records, answers }, width, height) {
    let low = Infinity;
    let high = -Infinity;
    for (const { score } of [...records, ...answers]) {
      low = Math.min(low, score);
      high = Math.max(high, score);
    }
    const room = (high - low) / 25 || Math.abs(high) / 25 || 1;
    this.scores = low <= high ? { from: low - room, to: high + room } : { from: 0, to: 1 };
    this.period = period.from < period.to ? period : { from: period.from - 1, to: period.from + 1 };
    this.left = MARGIN.left;
    this.right = width - MARGIN.right;
    this.top = MARGIN.top;
    this.bottom = height - MARGIN.bottom;
  }

  /** @param {number} time @returns {number} Kept within the plot. */
  x(time) {
    const share = (time - this.period.from) / (this.period.to - this.period.from);
    return this.left + Math.min(Math.max(share, 0), 1) * (this.right - this.left);
  }

  /** @param {number} score @returns {number} */
  y(score) {
    return this.bottom - ((score - this.scores.from) / (this.scores.to - this.scores.from)) * (this.bottom - this.top);
  }

  /** @param {number} x @returns {number} */
  timeAt(x) {
    const share = Math.min(Math.max((x - this.left) / (this.right - this.left), 0), 1);
    return this.period.from + share * (this.period.to - this.period.from);
  }
}

/** A canvas, with the page's colours. */
class Pen {
  /** @param {HTMLCanvasElement} canvas @param {Scales} scales */
  constructor(canvas, scales) {
    const width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = Math.round(canvas.clientHeight * devicePixelRatio);
    // Setting a size makes a new buffer, even if it is the same.
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    this.context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
    this.context.font = "12px system-ui, sans-serif";
    this.context.textBaseline = "middle";
    this.style = getComputedStyle(canvas);
    this.scales = scales;
  }

  /** @param {string} colour @param {number} [opacity] @returns {CanvasRenderingContext2D} */
  in(colour, opacity = 1) {
    this.context.fillStyle = this.context.strokeStyle = this.style.getPropertyValue(`--${colour}`);
    this.context.globalAlpha = opacity;
    return this.context;
  }

  /** @param {Point[]} points @param {number} radius @param {"fill" | "stroke"} how */
  circles(points, radius, how) {
    for (const { time, score } of points) {
      this.context.beginPath();
      this.context.arc(this.scales.x(time), this.scales.y(score), radius, 0, 2 * Math.PI);
      this.context[how]();
    }
  }

  /** @param {Point[]} points Squares on whole pixels are many times faster to draw than circles. */
  specks(points) {
    for (const { time, score } of points) {
      this.context.fillRect(Math.round(this.scales.x(time)) - 1, Math.round(this.scales.y(score)) - 1, 2, 2);
    }
  }

  /** @param {Range} times */
  band({ from, to }) {
    const { scales } = this;
    const width = Math.max(scales.x(to) - scales.x(from), 1);
    this.in("chosen", 0.13).fillRect(scales.x(from), scales.top, width, scales.bottom - scales.top);
  }
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Scene} scene
 * @param {Emphasis} emphasis
 * @returns {Scales}
 */
export function draw(canvas, scene, { chosen, window, rivals = [], pointed, dragged }) {
  const scales = new Scales(scene, canvas.clientWidth, canvas.clientHeight);
  const pen = new Pen(canvas, scales);
  for (const times of scene.leftOut) drawLeftOut(pen, times);
  drawAxes(pen, scene.timeline);
  for (const times of [window, dragged]) if (times) pen.band(times);

  pen.in("record");
  if (scene.records.length <= FEW_RECORDS) pen.circles(scene.records, 1.8, "fill");
  else pen.specks(scene.records);
  drawAnswers(pen, scene);

  pen.in("chosen").lineWidth = 1.5;
  pen.circles(rivals.filter(({ time }) => scales.period.from <= time && time <= scales.period.to), 4.5, "stroke");
  pen.circles(chosen ? [chosen] : [], 6, "fill");
  pen.in("text");
  pen.circles(pointed ? [pointed] : [], 7.5, "stroke");
  return scales;
}

/** @param {Pen} pen @param {Range} times */
function drawLeftOut(pen, { from, to }) {
  const { scales } = pen;
  const width = scales.x(to) - scales.x(from);
  pen.in("line", 0.45).fillRect(scales.x(from), scales.top, width, scales.bottom - scales.top);
  const context = pen.in("quiet");
  context.textAlign = "left";
  const label = ["no whole window", "left out"].find((text) => context.measureText(text).width < width - 4);
  if (label) context.fillText(label, scales.x(from) + 2, scales.top - 8);
}

/** @param {Pen} pen @param {Timeline} timeline */
function drawAxes(pen, timeline) {
  const { scales, context } = pen;
  const { left, right, top, bottom, scores, period } = scales;
  context.textAlign = "right";
  for (const { at, label } of numberTicks(scores.from, scores.to, Math.max((bottom - top) / PIXELS_PER_SCORE_TICK, 4))) {
    pen.in("line").fillRect(left, Math.round(scales.y(at)), right - left, 1);
    pen.in("quiet").fillText(label, left - 8, scales.y(at), left - 8);
  }
  context.textAlign = "center";
  for (const { at, label } of timeline.ticks(period.from, period.to, Math.max((right - left) / PIXELS_PER_TIME_TICK, 4))) {
    pen.in("quiet").fillRect(Math.round(scales.x(at)), bottom, 1, 4);
    context.fillText(label, scales.x(at), bottom + 14);
  }
  pen.in("record").fillRect(left, bottom, right - left, 1);
}

/** @param {Pen} pen @param {Scene} scene */
function drawAnswers(pen, { answers, window, lowest }) {
  const { scales } = pen;
  const isCrowded = answers.length > MOST_WINDOWS;
  const context = pen.in("answer", 0.35);
  for (const { time, score } of isCrowded ? [] : answers) {
    const from = scales.x(time - window.back);
    context.fillRect(from, scales.y(score) - 0.75, scales.x(time + window.ahead) - from, 1.5);
  }
  pen.in("answer");
  pen.circles(answers, isCrowded ? 2.4 : 4, "fill");

  /** @type {number[]} */
  const labelled = [];
  pen.in("text");
  for (const { time, score } of answers.toSorted((a, b) => (lowest ? a.score - b.score : b.score - a.score))) {
    const x = scales.x(time);
    if (labelled.some((other) => Math.abs(other - x) < PIXELS_PER_LABEL)) continue;
    const label = shortNumber(score);
    const rightmost = scales.right + MARGIN.right - context.measureText(label).width / 2;
    context.fillText(label, Math.min(x, rightmost), scales.y(score) + (lowest ? 13 : -12));
    if (labelled.push(x) === MOST_LABELS) return;
  }
}
