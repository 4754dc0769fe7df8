// Follows a site's event stream. EventSource cannot send a header, so this reads it with fetch.

import { get, request, setReachable } from "./api.js";
import { pause, whenVisible } from "./schedule.js";

const SILENCE_MS = 30_000; // three missed keep-alives
const LONGEST_WAIT_MS = 10_000;

/** Calls `onState` with each state until `signal` aborts, reconnecting as often as it takes. */
export async function follow(path, onState, signal) {
  let failures = 0;
  while (!signal.aborted) {
    await whenVisible();
    const attempt = new AbortController();
    // A browser has six connections to a server, and a few forgotten tabs would hold them all.
    document.addEventListener("visibilitychange", () => attempt.abort("hidden"), { signal: attempt.signal });
    signal.addEventListener("abort", () => attempt.abort(), { signal: attempt.signal });
    try {
      if (signal.aborted) return;
      for await (const state of states(path, attempt)) {
        failures = 0;
        setReachable(true);
        onState(state);
      }
    } catch (error) {
      if (!attempt.signal.aborted && !error.passing && !(error instanceof TypeError)) console.warn(error);
    } finally {
      attempt.abort();
    }
    if (signal.aborted || attempt.signal.reason === "hidden") continue;
    if (failures || attempt.signal.reason === "silent") setReachable(false);
    await pause(Math.min(LONGEST_WAIT_MS, 250 * 2 ** failures++));
  }
}

async function* states(path, attempt) {
  const watch = () => setTimeout(() => attempt.abort("silent"), SILENCE_MS);
  let watchdog = watch();
  try {
    const reply = await request(path, { signal: attempt.signal });
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = watch();
      const events = (rest + part.value).split("\n\n");
      rest = events.pop();
      for (const lines of events.map((event) => event.split("\n"))) {
        if (lines.includes("event: state")) yield JSON.parse(lines.find((line) => line.startsWith("data:")).slice(5));
        // A keep-alive says nothing of the database, without which no state can come. Checking the key needs it.
        else await get("v1/me", {}, attempt.signal);
      }
    }
  } finally {
    clearTimeout(watchdog);
  }
}
