// When requests are made, and which of them still count.

/** @param {unknown} error */
export const isAbort = (error) => error instanceof DOMException && error.name === "AbortError";

/** Each call of the result gives a new signal, and aborts the one before.
 * @param {AbortSignal} outer */
export function latest(outer) {
  let current = new AbortController();
  outer.addEventListener("abort", () => current.abort(), { once: true });
  return () => {
    current.abort();
    current = new AbortController();
    if (outer.aborted) current.abort();
    return current.signal;
  };
}

/** Runs the action once typing has paused.
 * @param {AbortSignal} signal @param {() => void} action */
export function debounced(signal, action) {
  let timer = 0;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || action(), 200);
  };
}

/**
 * Repeats a step, one at a time, and not while the tab is hidden. Failures slow it down.
 * @param {AbortSignal} signal @param {number} seconds @param {() => Promise<void>} step
 * @param {(error: unknown) => void} report Gets null after a step that went well.
 */
export async function poll(signal, seconds, step, report) {
  let failures = 0;
  while (!signal.aborted) {
    if (document.hidden) {
      await new Promise((wake) => {
        document.addEventListener("visibilitychange", wake, { once: true, signal });
      });
      continue;
    }
    try {
      await step();
      failures = 0;
      report(null);
    } catch (error) {
      if (signal.aborted) return;
      failures += 1;
      report(error);
    }
    await new Promise((wake) => setTimeout(wake, (seconds + Math.min(failures, 5)) * 1000));
  }
}
