import type { ApiDeadLetter, ApiHeld, ApiMessage, ApiRequest, ApiSaga } from '@waggle/api';
import type { JSX } from 'preact';
import { useContext, useRef } from 'preact/hooks';
import { call } from '../api.ts';
import { Action } from '../components/action.tsx';
import { Card, Empty, Loaded, Time } from '../components/display.tsx';
import { type Live, useLoad } from '../live.ts';
import { OwnerContext } from '../session.ts';
import { ofAsked, ofDead, ofHeld, ofRequest, ofSaga, ofStep, type Previewed } from './needs.tsx';
import { loadTurnApprovals } from './turn-approvals.ts';

/**
 * Merges the rows of each message into one that names all its recipients, because a decision
 * applies to all of the owner's agents.
 */
function byMessage<T extends { id: string; recipient: string | null }>(rows: T[]): T[] {
  const merged = new Map<string, T>();
  for (const row of rows) {
    const first = merged.get(row.id);
    merged.set(
      row.id,
      first ? { ...first, recipient: `${first.recipient}, ${row.recipient}` } : row,
    );
  }
  return [...merged.values()];
}

async function load(known: ApiMessage[]) {
  const [
    { requests },
    held,
    dead,
    { sagas },
    { messages: steps },
    { messages: questions },
    ofTurns,
  ] = await Promise.all([
    call<{ requests: ApiRequest[] }>('/contacts/requests'),
    call<{ held: Previewed<ApiHeld>[]; more: boolean }>('/held?limit=20'),
    call<{ deadLetters: Previewed<ApiDeadLetter>[]; more: boolean }>('/dead-letters?limit=20'),
    call<{ sagas: ApiSaga[] }>('/sagas?stuck=true&limit=20'),
    call<{ messages: ApiMessage[] }>('/inbox?label=saga:run&limit=20'),
    call<{ messages: ApiMessage[] }>('/inbox?kind=question&limit=50'),
    loadTurnApprovals(known),
  ]);
  // No turn waits for a saga's approval or for a question from outside a turn, so the inbox gives those.
  const asked = [...ofTurns.approvals, ...steps, ...questions].filter(({ expects }) => expects);
  return {
    requests,
    held: byMessage(held.held),
    dead: byMessage(dead.deadLetters),
    sagas,
    asked: [...new Map(asked.map((message) => [message.id, message])).values()],
    steps: steps.filter(({ expects }) => !expects),
    more: held.more || dead.more || ofTurns.more,
  };
}

export function NeedsYou(): JSX.Element {
  const { owner, agents = [] } = useContext(OwnerContext);
  const live: Live<Awaited<ReturnType<typeof load>>> = useLoad('needs', () =>
    load(live.data?.asked ?? []),
  );
  const list = useRef<HTMLUListElement>(null);
  /** Moves the focus to the list, because the decided row is about to be removed. */
  const done = (): void => {
    list.current?.focus({ preventScroll: true });
    live.refresh();
  };
  const decides = ({ status, targetId }: ApiRequest): boolean =>
    status === 'pending' &&
    (targetId === owner || agents.some(({ handle }) => handle === targetId));
  return (
    <Card title="Needs you">
      <Loaded live={live}>
        {({ requests, held, dead, sagas, asked, steps, more }) => {
          const needs = [
            ...sagas.map(ofSaga),
            ...asked.map((message) => ofAsked(message, done)),
            ...steps.map(ofStep),
            ...requests.filter(decides).map(ofRequest),
            ...held.map(ofHeld),
            ...dead.map(ofDead),
          ];
          if (needs.length === 0)
            return (
              <Empty title="Nothing needs you">
                Approvals, questions, requests, held messages, paused loops, dead letters and stuck
                sagas come here.
              </Empty>
            );
          return (
            <ul class="needs" tabIndex={-1} ref={list}>
              {needs.map(({ key, kind, tone, title, why, at, body, link, choices }) => (
                <li key={key}>
                  <span>
                    <span class={`badge ${tone}`}>{kind}</span>
                  </span>
                  <div>
                    <p>
                      <strong>{title}</strong> <Time of={at} />
                    </p>
                    <p class="dim">
                      {why} {link && <a href={link[1]}>{link[0]}</a>}
                    </p>
                    {body}
                  </div>
                  <div class="actions">
                    {choices.map(([label, act, ask], i) => (
                      <Action
                        key={label}
                        primary={i === 0}
                        ask={ask}
                        run={() => (typeof act === 'string' ? call(act) : act()).then(done)}
                      >
                        {label}
                      </Action>
                    ))}
                  </div>
                </li>
              ))}
              {more && <li class="dim more">More follow as you decide these.</li>}
            </ul>
          );
        }}
      </Loaded>
    </Card>
  );
}
