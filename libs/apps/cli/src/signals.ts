/**
 * Returns a signal that aborts at Ctrl-C, SIGTERM or SIGHUP, so that a long-running command can
 * stop cleanly.
 */
export function untilSignal(): AbortSignal {
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop.abort());
  return stop.signal;
}
