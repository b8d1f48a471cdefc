import type { AgentEventType } from '@waggle/adapter';
import { LIMITS } from '@waggle/model';
import type { TaskEvent } from '@waggle/protocol';

/** With every character escaped, a text this long still fits in an event. */
const TEXT_LENGTH = 8000;
const REPORT_BYTES = 128 * 1024;
const MAX_WAITING = { bytes: 4 * 1024 * 1024, events: 5000 };
const RECENT_CHANGES = 50;
/** The fields that are kept when an adapter's extra fields make a payload too large. */
const KNOWN_FIELD =
  /^(timestamp|agentId|storyId|runtime|pid|tool|arg|text|stream|reason|exitCode|summary|error)$/;
const FINAL_EVENTS = ['agent.completed', 'agent.failed'];

/**
 * Numbers a task's events, and keeps them until the bus has stored them. When too many are waiting,
 * the oldest output is dropped, which leaves a gap in the numbers.
 */
export class EventBuffer {
  private events: TaskEvent[] = [];
  private bytes = 0;
  private count = 0;
  private recent: string[] = [];
  isClosed = false;

  get isEmpty(): boolean {
    return this.events.length === 0;
  }

  add(type: AgentEventType, payload: object): void {
    if (this.isClosed) return;
    if (type === 'agent.output') {
      for (const text of pieces((payload as { text: string }).text))
        this.push(type, { ...payload, text });
    } else if (type === 'agent.tool_called' || this.isNew(type, payload)) this.push(type, payload);
    this.isClosed = FINAL_EVENTS.includes(type);
  }

  /** Returns the events for the next report. They stay in the buffer until `confirm`. */
  next(): TaskEvent[] {
    let room = REPORT_BYTES;
    const end = this.events.findIndex((event, i) => {
      room -= sizeOf(event);
      return room < 0 && i > 0;
    });
    return this.events.slice(0, end < 0 ? undefined : end);
  }

  confirm(through: number): void {
    while ((this.events[0]?.number ?? Number.POSITIVE_INFINITY) <= through) this.drop(0);
  }

  private push(type: string, payload: object): void {
    const cut = (_: string, value: unknown): unknown =>
      typeof value === 'string' ? value.slice(0, TEXT_LENGTH) : value;
    let payloadJson = JSON.stringify(payload, cut);
    if (Buffer.byteLength(payloadJson) > LIMITS.eventBytes)
      payloadJson = JSON.stringify(
        Object.fromEntries(Object.entries(payload).filter(([key]) => KNOWN_FIELD.test(key))),
        cut,
      );
    const event = { number: ++this.count, type, payloadJson };
    this.events.push(event);
    this.bytes += sizeOf(event);
    while (this.bytes > MAX_WAITING.bytes || this.events.length > MAX_WAITING.events)
      this.drop(
        Math.max(
          0,
          this.events.findIndex(({ type }) => type === 'agent.output'),
        ),
      );
  }

  /** Returns false for an exact repeat of a recent state change. */
  private isNew(type: string, payload: object): boolean {
    const text = type + JSON.stringify(payload).slice(0, TEXT_LENGTH);
    if (this.recent.includes(text)) return false;
    this.recent = [...this.recent.slice(-RECENT_CHANGES), text];
    return true;
  }

  private drop(index: number): void {
    for (const event of this.events.splice(index, 1)) this.bytes -= sizeOf(event);
  }
}

function sizeOf({ payloadJson }: TaskEvent): number {
  return Buffer.byteLength(payloadJson) + 100;
}

/** Splits a text into pieces that each fit in an event, never in the middle of a character. */
function* pieces(text: string): Generator<string> {
  for (let start = 0; start < text.length; ) {
    const end =
      start + TEXT_LENGTH - Number((text.codePointAt(start + TEXT_LENGTH - 1) ?? 0) > 0xffff);
    yield text.slice(start, end);
    start = end;
  }
}
