/**
 * Formats one server-sent event. JSON has no raw line break, so no text can start a field or an
 * event of its own.
 */
export function sse(event: string, data: unknown, id?: string): string {
  return `${id === undefined ? '' : `id: ${id}\n`}event: ${event}\ndata: ${JSON.stringify(data)}\n\n`;
}
