// Calls to the server that the page came from.

/** @typedef {string | number | boolean | null} Cell */
/** @typedef {Record<string, Cell>} Row */
/** @typedef {{columns: string[], rows: Row[]}} Answer */
/** @typedef {{times: number[], scores: number[], groups: number[]}} Sample */
/** @typedef {{name: string, type: string, missing: number}} Column */
/**
 * @typedef {object} Dataset
 * @property {string} name Empty for files.
 * @property {number} rows
 * @property {Column[]} columns
 * @property {string} time
 * @property {string} tz
 * @property {string} first_time
 * @property {string} last_time
 */
/**
 * How the command named the data: `files` with their `flags` and `time`, or else a `server`.
 * @typedef {{files?: string[], flags?: string[], time?: string, server?: string, dataset?: string, tz: string}} Origin
 */

const TOKEN_KEY = "token";
/** A whole number that a float would round. */
const LONG_NUMBER = /:-?\d{16,}[.,}]/;

export class NeedsToken extends Error {}

/** @param {string} token It is kept until the tab closes, and never put in the address. */
export function useToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

/**
 * @param {string} route
 * @param {object} [body] Without one, it is a GET.
 * @param {AbortSignal} [signal] An abort closes the connection, which cancels the query on the server.
 * @param {string} [accept]
 * @returns {Promise<Response>} One that has succeeded.
 */
export async function send(route, body, signal, accept = "application/json") {
  const headers = new Headers({ accept });
  const token = sessionStorage.getItem(TOKEN_KEY);
  if (token && /^[!-~]+$/.test(token)) headers.set("authorization", `Bearer ${token}`);
  const sending = fetch(route, { method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal });
  const response = await sending.catch((error) => {
    throw signal?.aborted ? error : new Error("The explorer does not answer. Is it still running?");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: `The explorer answered ${response.status}.` }));
  throw response.status === 401 ? new NeedsToken(error) : new Error(error);
}

/**
 * @param {string} route
 * @param {object} [body]
 * @param {AbortSignal} [signal]
 * @returns {Promise<any>} The reply, in which long ids are text with all their digits.
 */
export async function call(route, body, signal) {
  const text = await (await send(route, body, signal)).text();
  return LONG_NUMBER.test(text) ? JSON.parse(text, keepDigits) : JSON.parse(text);
}

/**
 * @param {string} _key
 * @param {unknown} value
 * @param {{source?: string}} [context]
 * @returns {unknown}
 */
function keepDigits(_key, value, context) {
  const source = context?.source ?? "";
  return typeof value === "number" && /^-?\d{16,}/.test(source) ? source : value;
}
