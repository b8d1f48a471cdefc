/** An agent's private notes in a conversation. They live in Redis, so they follow it between replicas. */
import { encode, StoredNotes } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

const NOTES_KEPT = 10;
const NOTES_MS = 7 * 24 * 3_600_000;

const notesKey = (conversation: string, agent: string): string => `notes:${conversation}:${agent}`;

export async function loadNotes(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
): Promise<string[]> {
  const stored = await live.get(notesKey(conversation, agent));
  return stored ? StoredNotes.decode(stored).notes : [];
}

/** Saves a private note. It is never part of a message, so no read of a message can leak it. */
export async function saveNote(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
  note: string,
): Promise<void> {
  const stored = await live.get(notesKey(conversation, agent));
  const earlier = stored ? StoredNotes.decode(stored).notes.filter((kept) => kept !== note) : [];
  const notes = [...earlier, note].slice(-NOTES_KEPT);
  await live.put(notesKey(conversation, agent), encode(StoredNotes, { notes }), NOTES_MS);
}

export function clearNotes(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
): Promise<void> {
  return live.put(notesKey(conversation, agent), undefined, 0);
}
