import { type Logger, pino } from 'pino';

export type { Logger };

/** JSON lines on standard error, which leaves standard output to the command. */
export function createLogger(level: string): Logger {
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
    pino.destination({ fd: 2, sync: true }),
  );
}
