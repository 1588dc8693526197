// The question as a command or as Python, and its answer as a file.

import { send } from "./api.js";
import { byId, element } from "./dom.js";

/** @import {Dataset, Origin} from "./api.js" */
/** @import {Request} from "./question.js" */
/** @typedef {[name: string, value: string | number | boolean | string[]]} Setting */

const COPIED_MS = 1500;

/**
 * @param {Request} request
 * @param {Origin} origin
 * @param {Dataset} dataset
 * @returns {Setting[]} The question and how its data is read, under Python's names.
 */
function settingsOf(request, origin, dataset) {
  const { dataset: _name, score, k, ...rest } = request;
  /** @type {Setting[]} */
  const settings = [["score", score]];
  if (Number(k ?? 1) !== 1) settings.push(["k", Number(k)]);
  settings.push(...Object.entries(rest));
  if (origin.tz) settings.push(["tz", origin.tz]);
  if (origin.files && (origin.time || dataset.time === "_row")) settings.push(["time", origin.time ?? "_row"]);

  const nulls = [];
  for (const flag of origin.flags ?? []) {
    const [, name, value] = /^--([^=]+)(?:=(.*))?$/s.exec(flag) ?? [];
    if (name === "null") nulls.push(value);
    else settings.push([name.replaceAll("-", "_"), name === "header-line" ? Number(value) : (value ?? true)]);
  }
  return nulls.length ? [...settings, ["null", nulls]] : settings;
}

/** @param {string} word @returns {string} It as one word for a POSIX shell. */
function forShell(word) {
  return /^[\w.,:/@%+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** @type {(request: Request, origin: Origin, dataset: Dataset) => string} */
export function asCommand(request, origin, dataset) {
  const words = ["durtop", "query", ...(origin.files ?? [dataset.name])];
  for (const [name, value] of settingsOf(request, origin, dataset)) {
    const flag = name === "k" ? "-k" : `--${name.replaceAll("_", "-")}`;
    for (const one of [value].flat()) words.push(...(one === true ? [flag] : [flag, String(one)]));
  }
  if (origin.server) words.push("--server", origin.server);
  return words.map(forShell).join(" ");
}

/** @type {(request: Request, origin: Origin, dataset: Dataset) => string} */
export function asPython(request, origin, dataset) {
  // JSON's text, numbers and lists are Python's too.
  const literal = (/** @type {unknown} */ value) => (value === true ? "True" : JSON.stringify(value));
  const keywords = settingsOf(request, origin, dataset).map(([name, value]) => `${name}=${literal(value)}`);
  const data = origin.files?.length === 1 ? origin.files[0] : (origin.files ?? dataset.name);
  const asker = origin.server ? `durtop.connect(${literal(origin.server)})` : "durtop";
  return `import durtop\n\nanswers = ${asker}.query(${[literal(data), ...keywords].join(", ")})\n`;
}

/**
 * @param {HTMLElement} button It says when that is done.
 * @param {string} text
 */
export async function copy(button, text) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // There is no clipboard without TLS, beyond loopback.
    const dialog = /** @type {HTMLDialogElement} */ (/** @type {HTMLElement} */ (byId("copy-by-hand")));
    dialog.querySelector("textarea")?.replaceChildren(text);
    dialog.showModal();
    return dialog.querySelector("textarea")?.select();
  }
  const label = (button.dataset.label ??= button.textContent ?? "");
  button.textContent = "Copied";
  setTimeout(() => button.replaceChildren(label), COPIED_MS);
}

/** @param {Request} request Every answer is in the file, however few the page has. */
export async function download(request) {
  const file = await (await send("v1/query", request, undefined, "text/csv")).blob();
  const link = element("a", { href: URL.createObjectURL(file), download: "answers.csv" });
  link.click();
  URL.revokeObjectURL(link.href);
}
