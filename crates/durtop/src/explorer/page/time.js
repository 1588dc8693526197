// A dataset's times: as numbers for the chart, and as text for people and requests.

/** @import {Cell, Dataset} from "./api.js" */
/** @typedef {{at: number, label: string}} Tick */

const MINUTE = 60;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const MONTH = 30.436875 * DAY;
const YEAR = 12 * MONTH;
/** Calendar units are averages here. They only place lines, and never decide an answer. */
const SECONDS = { ms: 0.001, s: 1, min: MINUTE, h: HOUR, d: DAY, w: 7 * DAY, mo: MONTH, y: YEAR };
const DAY_SPANS = "1d 2d 3d 1w 2w 1mo 2mo 3mo 6mo 1y 2y 3y 5y 10y 20y 30y 50y 100y".split(" ");
const CLOCK_SPANS = "1s 5s 15s 1min 5min 15min 30min 1h 3h 6h 12h".split(" ");
const FIXED_STEPS = [1, 5, 15, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, DAY, 2 * DAY, 7 * DAY, 14 * DAY];
const MONTH_STEPS = [1, 3, 6];
const MONTH_NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
/** A window's slider goes down to this share of the data. */
const SHORTEST_SHARE = 1e-4;
const NUMBERS = new Intl.NumberFormat("en", { maximumSignificantDigits: 6 });
const LARGE_NUMBERS = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 6 });

/**
 * @param {number} least
 * @returns {number} The first of 1, 2, 5, 10 and so on, in any power of ten, that is as large.
 */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((step) => step * power >= least) ?? 10);
}

/**
 * @param {number} from
 * @param {number} to
 * @param {number} step
 * @returns {number[]} The multiples of the step between the two. There are none if floats cannot tell them apart.
 */
function multiples(from, to, step) {
  const first = Math.ceil(from / step);
  const count = Math.floor(to / step) - first + 1;
  return Array.from({ length: count < 1000 ? count : 0 }, (_, place) => (first + place) * step);
}

/**
 * @param {number} value
 * @returns {string} It in at most six digits.
 */
export function shortNumber(value) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return value.toExponential(2);
  // Adding zero turns -0 into 0.
  return (size >= 1e6 ? LARGE_NUMBERS : NUMBERS).format(value + 0);
}

/**
 * @param {number} from
 * @param {number} to
 * @param {number} most
 * @returns {Tick[]}
 */
export function numberTicks(from, to, most) {
  const step = roundStep((to - from) / most);
  return multiples(from, to, step).map((at) => ({ at, label: shortNumber(at) }));
}

/** @param {number} seconds @returns {string} As ISO 8601, to the millisecond and without a zone. */
function iso(seconds) {
  return new Date(seconds * 1000).toISOString().slice(0, -1);
}

export class Timeline {
  /**
   * @param {Dataset} dataset
   * @param {string} zone
   */
  constructor(dataset, zone) {
    const type = dataset.columns.find(({ name }) => name === dataset.time)?.type ?? "integer";
    this.isDate = type === "date";
    this.isCalendar = this.isDate || type === "timestamp";
    this.isWhole = type === "integer";
    this.clock = type === "timestamp" ? localClock(zone) : null;
    this.first = this.place(dataset.first_time) || 0;
    this.last = this.place(dataset.last_time) || 0;
  }

  /** @param {Cell} time @returns {number} Seconds since 1970, or the number that it is. */
  place(time) {
    return this.isCalendar ? Date.parse(String(time)) / 1000 : Number(time);
  }

  /** @param {number} at @returns {number} The seconds by which the local clock is ahead then. */
  offset(at) {
    const name = this.clock?.formatToParts(at * 1000).find(({ type }) => type === "timeZoneName")?.value ?? "";
    const [, sign, hours, minutes] = /([-+−])(\d\d):(\d\d)/.exec(name) ?? ["", "+", "0", "0"];
    return (sign === "+" ? 1 : -1) * (Number(hours) * HOUR + Number(minutes) * MINUTE);
  }

  /**
   * @param {number} at
   * @param {number} length That of the period which it bounds.
   * @returns {string} A time for a request, no finer than the period calls for.
   */
  text(at, length) {
    if (!this.isCalendar) return String(this.isWhole ? Math.round(at) : Number(at.toFixed(6)));
    const local = iso(at + this.offset(at));
    if (this.isDate || length > 20 * DAY) return local.split("T")[0];
    return length > MINUTE ? local.split(".")[0] : local;
  }

  /** @param {string} span @returns {number} About its length, or 0 for a span in rows. */
  length(span) {
    if (span.trim() === "all") return this.last - this.first;
    const [, count, unit] = /^([\d.]+)([a-z]*)$/.exec(span.trim()) ?? [];
    return Number(count) * (unit ? /** @type {Record<string, number>} */ (SECONDS)[unit] : 1) || 0;
  }

  /** @returns {string[]} Round spans that suit the data, from none to all. */
  spans() {
    const extent = this.last - this.first;
    const powers = Array.from({ length: 25 }, (_, place) => 10 ** (place - 6));
    const numbers = powers.flatMap((power) => [1, 2, 5].map((step) => Number((step * power).toPrecision(1))));
    const spans = !this.isCalendar
      ? numbers.filter((number) => number >= 1 || !this.isWhole).map(String)
      : [...(this.isDate ? [] : CLOCK_SPANS), ...DAY_SPANS];
    const suits = (/** @type {number} */ length) => length >= extent * SHORTEST_SHARE && length < extent;
    return ["", ...spans.filter((span) => suits(this.length(span))), "all"];
  }

  /**
   * @param {number} from
   * @param {number} to
   * @param {number} most
   * @returns {Tick[]}
   */
  ticks(from, to, most) {
    if (!this.isCalendar) return numberTicks(from, to, most);
    const least = Math.max((to - from) / most, this.isDate ? DAY : 1);
    const [start, end] = [from, to].map((at) => at + this.offset(at));
    const fixed = FIXED_STEPS.find((step) => step >= least);
    const local = fixed ? fixedTicks(start, end, fixed) : monthTicks(start, end, least);
    const ticks = local.map(({ at, label }) => ({ at: at - this.offset(at), label }));
    return ticks.filter(({ at }) => from <= at && at <= to);
  }
}

/** @param {string} zone @returns {Intl.DateTimeFormat | null} Null, as for UTC, if the browser lacks the zone. */
function localClock(zone) {
  try {
    return zone === "UTC" ? null : new Intl.DateTimeFormat("en", { timeZone: zone, timeZoneName: "longOffset" });
  } catch {
    return null;
  }
}

/** @param {number} start @param {number} end @param {number} step @returns {Tick[]} */
function fixedTicks(start, end, step) {
  return multiples(start, end, step).map((at) => {
    const date = new Date(at * 1000);
    const day = `${date.getUTCDate()} ${MONTH_NAMES[date.getUTCMonth()]}`;
    return { at, label: at % DAY === 0 ? day : iso(at).split("T")[1].slice(0, step < MINUTE ? 8 : 5) };
  });
}

/** @param {number} start @param {number} end @param {number} least @returns {Tick[]} */
function monthTicks(start, end, least) {
  const step = MONTH_STEPS.find((months) => months * MONTH >= least) ?? 12 * Math.max(1, roundStep(least / YEAR));
  const [first, last] = [start, end].map((at) => {
    const date = new Date(at * 1000);
    return 12 * date.getUTCFullYear() + date.getUTCMonth();
  });
  return multiples(first, last, step).map((months) => {
    const year = Math.floor(months / 12);
    const month = months - 12 * year;
    return { at: new Date(0).setUTCFullYear(year, month, 1) / 1000, label: month ? MONTH_NAMES[month] : String(year) };
  });
}
