// Watches a dataset for new answers.

import { send } from "./api.js";
import { byId, causeOf, element } from "./dom.js";
import { latestOnly } from "./latest.js";

/** @import {Request} from "./question.js" */

const MOST_ALERTS = 3;
/** Rows that are no answers raise no alert, and are drawn this often. */
const REFRESH_MS = 5000;

/**
 * @param {() => void} onNews Called when the dataset has, or may have, new rows.
 * @param {(cause: string) => void} onFailure
 * @returns {(query: Request | null) => void} Starts to watch a question in place of the last, or stops.
 */
export function watcher(onNews, onFailure) {
  return latestOnly(async (/** @type {Request | null} */ query, signal) => {
    byId("alerts").replaceChildren();
    if (!query) return;
    const timer = setInterval(onNews, REFRESH_MS);
    try {
      for await (const line of linesOf(await send("page/watch", { query }, signal))) {
        const { claims = [], interrupted, error } = JSON.parse(line);
        if (error) throw new Error(error);
        showAlerts(interrupted ? [`Out of touch, and trying again: ${interrupted}`] : claims);
        byId("live").dataset.listening = String(!interrupted);
        onNews();
      }
      throw new Error("The explorer has stopped watching.");
    } catch (error) {
      if (causeOf(error)) onFailure(causeOf(error));
    } finally {
      clearInterval(timer);
      delete byId("live").dataset.listening;
    }
  }, 0);
}

/** @param {string[]} texts The newest first. */
function showAlerts(texts) {
  const all = [...texts.map((text) => element("li", {}, text)), ...byId("alerts").children];
  byId("alerts").replaceChildren(...all.slice(0, MOST_ALERTS));
}

/** @param {Response} response @returns {AsyncGenerator<string>} */
async function* linesOf(response) {
  const reader = /** @type {ReadableStream} */ (response.body).pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    const lines = (unfinished + piece.value).split("\n");
    unfinished = lines.pop() ?? "";
    yield* lines;
  }
}
