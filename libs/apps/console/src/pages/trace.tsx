import type { ApiTrace } from '@waggle/api';
import type { JSX } from 'preact';
import { url } from '../api.ts';
import { submitting } from '../components/action.tsx';
import { Card, Empty, Facts, Loaded, State, toneOf } from '../components/display.tsx';
import { duration } from '../format.ts';
import { useGet } from '../live.ts';
import { Tree } from '../waiting/tree.tsx';
import { Waits } from '../waiting/waits.tsx';

const MAX_RECIPIENTS = 50;

export function Trace({ id }: { id: string }): JSX.Element {
  const find = (fields: FormData): void =>
    location.assign(url`#/trace/${String(fields.get('id')).trim()}`);
  return (
    <div class="page">
      <header>
        <h1>Trace</h1>
        <form class="tools" onSubmit={submitting(find)}>
          <input
            key={id}
            name="id"
            required
            aria-label="A message's id"
            placeholder="A message's id"
            defaultValue={id}
          />
          <button type="submit">Look up</button>
        </form>
      </header>
      {id ? (
        <Timeline key={id} id={id} />
      ) : (
        <Empty title="What became of a message?">
          Give its id, or choose Trace beside it in a conversation.
        </Empty>
      )}
    </div>
  );
}

function Timeline({ id }: { id: string }): JSX.Element {
  const live = useGet<ApiTrace>(url`/messages/${id}/trace`, 1500);
  return (
    <Loaded live={live}>
      {({ from, created, conversationId, trust, relayTo, causeId, recipients }) => (
        <>
          <p>
            From <strong>{from}</strong>, at {new Date(created).toLocaleString()}, in{' '}
            <a href={`#/conversations/${conversationId}`}>this conversation</a>.{' '}
            {causeId && (
              <>
                It was set off by <a href={`#/trace/${causeId}`}>an earlier message</a>.{' '}
              </>
            )}
            {relayTo && `It is to be passed on to ${relayTo}, which is not traced.`}
          </p>
          {trust && (
            <Facts
              of={{
                Trust: trust.score,
                Channel: trust.channel,
                Contact: trust.contact,
                'Injection risk': trust.risk,
              }}
            />
          )}
          {trust && trust.reasons.length > 0 && (
            <p class="dim">The scanner found: {trust.reasons.join(', ')}.</p>
          )}
          <Tree id={id} onCancelled={live.refresh} />
          {recipients
            .slice(0, MAX_RECIPIENTS)
            .map(({ handle, stage, redacted, events, waits, waitCount }) => (
              <Card key={handle} title={`To ${handle}`} aside={<State of={stage} />}>
                <ol class="timeline">
                  {events.map((event, i) => (
                    <li key={`${i} ${event.at}`} class={toneOf(event.stage)}>
                      <strong>{event.stage.replace('_', ' ')}</strong>
                      <time dateTime={event.at} title={event.at}>
                        +{duration(Math.max(0, Date.parse(event.at) - Date.parse(created)))}
                      </time>
                      <p class="text dim">{event.reason}</p>
                    </li>
                  ))}
                </ol>
                {waitCount > 0 && (
                  <footer>
                    <Waits of={waits} total={waitCount} />
                  </footer>
                )}
                {redacted.length > 0 && (
                  <footer>
                    Redacted before it left:{' '}
                    {redacted.map((type) => (
                      <span class="badge warn" key={type}>
                        {type}
                      </span>
                    ))}
                  </footer>
                )}
              </Card>
            ))}
          {recipients.length > MAX_RECIPIENTS && (
            <p class="dim">
              <code>waggle trace {id}</code> shows all {recipients.length} recipients.
            </p>
          )}
        </>
      )}
    </Loaded>
  );
}
