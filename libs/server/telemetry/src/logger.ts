import { type Logger, pino } from 'pino';

export type { Logger };

const MOST_UNWRITTEN_BYTES = 1024 * 1024;

/** JSON lines on standard error, which leaves standard output to the command. */
export function createLogger(level: string): Logger {
  // A log on a full disk must not end the service. Its lines wait in memory, up to a limit.
  const output = pino.destination({ fd: 2, sync: true, maxLength: MOST_UNWRITTEN_BYTES });
  output.on('error', () => undefined);
  return pino(
    {
      level,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      // Nothing logs a secret on purpose. This catches one inside a library's error.
      redact: [
        'key',
        'password',
        'authorization',
        '*.key',
        '*.pass',
        '*.password',
        '*.authorization',
      ],
    },
    output,
  );
}
