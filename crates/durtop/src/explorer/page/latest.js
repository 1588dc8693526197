// Runs work for the latest input only.

/**
 * A request this young is left to finish, although it is stale. If every one were cancelled, a slider that keeps
 * moving would never show anything.
 */
const PATIENCE_MS = 120;

/**
 * @template Input
 * @param {(input: Input, signal: AbortSignal) => Promise<void>} work It reports its own failures.
 * @param {number} [patience]
 * @returns {(input: Input) => void} One input is worked on at a time. Of those that wait, only the last is.
 */
export function latestOnly(work, patience = PATIENCE_MS) {
  /** @type {{stop: AbortController, since: number} | null} */
  let running = null;
  /** @type {Input[]} */
  let waiting = [];

  async function workOff() {
    while (waiting.length) {
      const [input] = waiting.splice(0);
      running = { stop: new AbortController(), since: performance.now() };
      await work(input, running.stop.signal).catch(reportError);
    }
    running = null;
  }

  return (input) => {
    waiting = [input];
    if (!running) return void workOff();
    const { stop, since } = running;
    setTimeout(() => stop.abort(), since + patience - performance.now());
  };
}
