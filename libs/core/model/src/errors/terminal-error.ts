/** Thrown by a handler when no retry could succeed. The turn's messages are dead-lettered at once. */
export class TerminalError extends Error {
  override readonly name: string = 'TerminalError';
}
