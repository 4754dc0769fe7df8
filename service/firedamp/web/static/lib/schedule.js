// When to do things again.

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export async function whenVisible() {
  if (!document.hidden) return;
  await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
}

/**
 * A function that asks for `work` to be done. Calls that come meanwhile are served by one further run, after a rest
 * of ten times the last run's length, so that an open dashboard costs the server little however fast readings come.
 */
export function paced(work, signal, leastRestMs = 2000) {
  let wanted = false;
  let running = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted && !signal.aborted) {
      await whenVisible();
      wanted = false;
      const began = performance.now();
      await work();
      await pause(Math.min(60_000, Math.max(leastRestMs, 10 * (performance.now() - began))));
    }
    running = false;
  };
}
