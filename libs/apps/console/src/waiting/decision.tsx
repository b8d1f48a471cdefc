/** Lets a person decide an approval, and shows how one has ended. */
import type { ApiMessage, ApiTree } from '@waggle/api';
import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { call, url } from '../api.ts';
import { useAttempt } from '../components/action.tsx';
import { State, Time } from '../components/display.tsx';
import { useGet } from '../live.ts';

/** The bus refuses a longer note. */
const NOTE_LENGTH = 2000;
const OPEN_POLL_MS = 3000;
const ENDED_POLL_MS = 3_600_000;

/** A note field with Approve and Reject. It is not a form, so that Enter in the note decides nothing. */
export function DecisionButtons({ id, onDecided }: { id: string; onDecided(): void }): JSX.Element {
  const [note, setNote] = useState('');
  const { busy, problem, attempt } = useAttempt();
  const decide = (word: string) => () =>
    attempt(() => call(url`POST /messages/${id}/${word}`, { note }).then(onDecided));
  return (
    <div class="tools respond">
      <input
        aria-label="Note"
        placeholder="Note (optional)"
        maxLength={NOTE_LENGTH}
        value={note}
        onInput={(event) => setNote(event.currentTarget.value)}
      />
      <button type="button" class="primary" aria-disabled={busy} onClick={decide('approve')}>
        Approve
      </button>
      <button type="button" aria-disabled={busy} onClick={decide('reject')}>
        Reject
      </button>
      {problem}
    </div>
  );
}

/** Shows how an approval ended, or while it is open the buttons, if it is for `owner` to decide. */
export function Decision({ of, owner }: { of: ApiMessage; owner: string }): JSX.Element | null {
  const [hasEnded, setHasEnded] = useState(false);
  const { data, refresh } = useGet<ApiTree>(
    url`/messages/${of.id}/tree`,
    hasEnded ? ENDED_POLL_MS : OPEN_POLL_MS,
  );
  const outcome = data && outcomeOf(data);
  const isEnded = !!outcome;
  useEffect(() => setHasEnded(isEnded), [isEnded]);
  if (!data) return null;
  if (!outcome && of.to.includes(owner)) return <DecisionButtons id={of.id} onDecided={refresh} />;
  return (
    <p class="respond dim">
      {outcome ?? (
        <>
          <State of="waiting" /> for a decision by {of.to.join(', ')}
        </>
      )}
    </p>
  );
}

/** An approval that is `handled` may only have been read, so its decision is looked for below it. */
function outcomeOf({ nodes }: ApiTree): JSX.Element | undefined {
  const [approval] = nodes;
  const { stage = '', reason = '' } = approval?.recipients[0] ?? {};
  // A saga's step has no decision below it, and its own trace says who decided.
  const isDecidedStep = !approval?.askRole && /^(Approved|Rejected) by /.test(reason);
  if (isDecidedStep || ['expired', 'dead', 'rejected'].includes(stage))
    return (
      <>
        <State of={stage} /> {reason}
      </>
    );
  const decision = nodes.find(
    ({ parentId, askRole }) =>
      parentId === approval?.id && (askRole === 'approved' || askRole === 'rejected'),
  );
  return (
    decision && (
      <>
        <State of={decision.askRole ?? ''} /> by {decision.from}, <Time of={decision.created} />
      </>
    )
  );
}
