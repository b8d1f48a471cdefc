import type { Entry } from '@waggle/protocol';

/** For an entry that is about an earlier message, that message's ordinal. Otherwise 0. */
export function originOf({ content }: Entry): number {
  if (content?.$case === 'requeued') return content.value.origin;
  return content?.$case === 'ruled' ? (content.value.hold?.ordinal ?? 0) : 0;
}
