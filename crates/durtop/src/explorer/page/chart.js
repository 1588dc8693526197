// The panels, and what the pointer and the keys do in them.

import { byId, element, showText } from "./dom.js";
import { draw } from "./drawing.js";

/** @import {Row} from "./api.js" */
/** @import {Emphasis, Mark, Range, Scales, Scene} from "./drawing.js" */
/**
 * @typedef {object} Actions
 * @property {(row: Row) => void} choose
 * @property {(period: Range) => void} narrowTo
 * @property {(row: Row) => string} describe
 */

/** In pixels: how near an answer a click must be, and how far a press must move to be a drag. */
const REACH = 16;
const LEAST_DRAG = 8;

class Panel {
  /** @param {Scene} scene @param {Actions} actions */
  constructor(scene, actions) {
    this.scene = scene;
    this.actions = actions;
    /** @type {Emphasis} */
    this.ofChosen = {};
    /** @type {Emphasis} */
    this.ofPointer = {};
    /** @type {Scales | null} */
    this.scales = null;
    /** @type {number | null} */
    this.pressedAt = null;

    this.title = element("h2");
    this.canvas = element("canvas", { tabindex: "0", role: "application" });
    this.tip = element("div", { class: "tip", role: "status", hidden: true });
    this.element = element("div", { class: "panel" }, this.title, this.canvas, this.tip);
    this.canvas.onpointerdown = (event) => this.press(event);
    this.canvas.onpointermove = (event) => this.move(event);
    this.canvas.onpointerup = (event) => this.release(event);
    this.canvas.onpointerleave = this.canvas.onpointercancel = this.canvas.onblur = () => this.leave();
    this.canvas.onkeydown = (event) => this.key(event);
  }

  draw() {
    showText(this.title, this.scene.title);
    this.canvas.ariaLabel = `The score over time. ${this.scene.title} The arrow keys go through the answers, and Enter chooses one.`;
    this.scales = draw(this.canvas, this.scene, { ...this.ofChosen, ...this.ofPointer });
    const { pointed } = this.ofPointer;
    showText(this.tip, pointed ? this.actions.describe(pointed.row) : "");
    if (!pointed) return;
    const x = this.scales.x(pointed.time);
    const isOnRight = x > this.canvas.clientWidth / 2;
    this.tip.style.top = `${this.canvas.offsetTop + this.scales.y(pointed.score) + 10}px`;
    this.tip.style.left = isOnRight ? "" : `${x + 10}px`;
    this.tip.style.right = isOnRight ? `${this.canvas.clientWidth - x + 10}px` : "";
  }

  /** @param {Emphasis} emphasis */
  point(emphasis) {
    if (emphasis.pointed === this.ofPointer.pointed && !emphasis.dragged && !this.ofPointer.dragged) return;
    this.ofPointer = emphasis;
    this.draw();
  }

  /** @param {PointerEvent} event @returns {Mark | undefined} */
  nearest({ offsetX, offsetY }) {
    let least = REACH;
    let nearest;
    for (const answer of this.scene.answers) {
      if (!this.scales) break;
      const distance = Math.hypot(this.scales.x(answer.time) - offsetX, this.scales.y(answer.score) - offsetY);
      if (distance >= least) continue;
      least = distance;
      nearest = answer;
    }
    return nearest;
  }

  /** @param {PointerEvent} event @returns {Range | undefined} */
  dragged({ offsetX }) {
    if (this.pressedAt === null || !this.scales || Math.abs(offsetX - this.pressedAt) < LEAST_DRAG) return undefined;
    const from = this.scales.timeAt(Math.min(offsetX, this.pressedAt));
    return { from, to: this.scales.timeAt(Math.max(offsetX, this.pressedAt)) };
  }

  /** @param {PointerEvent} event */
  press(event) {
    if (event.button !== 0) return;
    this.pressedAt = event.offsetX;
    this.canvas.setPointerCapture(event.pointerId);
  }

  /** @param {PointerEvent} event */
  move(event) {
    const dragged = this.dragged(event);
    this.point(dragged ? { dragged } : { pointed: this.nearest(event) });
  }

  /** @param {PointerEvent} event */
  release(event) {
    const dragged = this.dragged(event);
    const clicked = this.pressedAt === null ? undefined : this.nearest(event);
    this.leave();
    if (dragged) this.actions.narrowTo(dragged);
    else if (clicked) this.actions.choose(clicked.row);
  }

  leave() {
    this.pressedAt = null;
    this.point({});
  }

  /** @param {KeyboardEvent} event */
  key(event) {
    const { answers } = this.scene;
    const current = this.ofPointer.pointed ?? this.ofChosen.chosen;
    const place = current ? answers.indexOf(current) : -1;
    /** @type {Record<string, number>} */
    const places = { ArrowLeft: place - 1, ArrowRight: place + 1, Home: 0, End: answers.length - 1 };
    // Alt and an arrow is the browser's way back.
    if (event.altKey) return;
    if (event.key in places) this.point({ pointed: answers[Math.min(Math.max(places[event.key], 0), answers.length - 1)] });
    else if (["Enter", " "].includes(event.key) && current) this.actions.choose(current.row);
    else return;
    event.preventDefault();
  }
}

export class Chart {
  /** @param {Actions} actions */
  constructor(actions) {
    this.actions = actions;
    /** @type {Panel[]} */
    this.panels = [];
    /** @type {Emphasis & {row?: string}} */
    this.chosen = {};
    new ResizeObserver(() => this.draw()).observe(byId("panels"));
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.draw();
  }

  /** @param {Scene[]} scenes One for each panel. */
  show(scenes) {
    for (const spare of this.panels.splice(scenes.length)) spare.element.remove();
    scenes.forEach((scene, place) => {
      const panel = (this.panels[place] ??= new Panel(scene, this.actions));
      if (!panel.element.isConnected) byId("panels").append(panel.element);
      const pointed = scene.answers.find(({ row }) => row._row === panel.ofPointer.pointed?.row._row);
      Object.assign(panel, { scene, ofPointer: { ...panel.ofPointer, pointed } });
    });
    byId("panels").classList.toggle("many", scenes.length > 1);
    this.draw();
  }

  /** @param {Emphasis & {row?: string}} chosen It is drawn in the panel that has the answer with this `_row`. */
  emphasise(chosen) {
    if (!chosen.row && !this.chosen.row) return;
    this.chosen = chosen;
    this.draw();
  }

  draw() {
    for (const panel of this.panels) {
      const chosen = panel.scene.answers.find(({ row }) => String(row._row) === this.chosen.row);
      panel.ofChosen = chosen ? { ...this.chosen, chosen } : {};
      panel.draw();
    }
  }
}
