import type { JSX } from 'preact';
import { call, url } from '../api.ts';
import { submitting, useAttempt } from '../components/action.tsx';

/** Answers a question, and takes it out of the inbox. Dismissing it does only the second. */
export function AnswerForm({ id, onDone }: { id: string; onDone(): void }): JSX.Element {
  const { busy, problem, attempt } = useAttempt();
  const dismiss = (): Promise<void> => call(url`POST /messages/${id}/ack`).then(onDone);
  const answer = async (fields: FormData): Promise<void> => {
    const reply = { replyTo: id, text: fields.get('text') };
    await call('POST /messages/send', reply, { 'idempotency-key': `answer ${id}` });
    await dismiss();
  };
  return (
    <form class="tools respond" onSubmit={submitting((fields) => attempt(() => answer(fields)))}>
      <input name="text" required aria-label="Your answer" placeholder="Your answer" />
      <button type="submit" class="primary" aria-disabled={busy}>
        Answer
      </button>
      <button type="button" aria-disabled={busy} onClick={() => attempt(dismiss)}>
        Dismiss
      </button>
      {problem}
    </form>
  );
}
