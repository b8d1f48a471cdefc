import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call, url } from '../api.ts';
import { Action, useAttempt } from '../components/action.tsx';
import { useGet } from '../live.ts';

interface Control {
  id: string;
  label: string;
  description?: string;
  options: { value: string; label: string }[];
  availability: 'setup' | 'live' | 'setup_and_live';
  liveBehavior?: 'immediate' | 'next_turn' | 'none';
}

interface Runtime {
  runtimeDescriptor: { coreControls?: Control[]; runtimeControls?: Control[] };
  signals: string[];
}

interface Settings {
  values: Record<string, string>;
  pending: string[];
  missing: string[];
  started: boolean;
}

const SIGNALS = [
  ['stop_and_drop', 'Stop and drop queue', 'Drop every message that waits for it here?'],
  ['new_session', 'New session', 'Clear its session and its settings here?'],
] as const;

export function signal(conversation: string, agent: string, name: string): Promise<unknown> {
  return call(url`POST /conversations/${conversation}/agents/${agent}/signals`, { signal: name });
}

function lockedReason(
  { id, availability, liveBehavior = 'none' }: Control,
  { started, missing }: Settings,
): string {
  if (missing.includes(id)) return '';
  if (!started) return availability === 'live' ? 'after its first turn' : '';
  return availability === 'setup' || liveBehavior === 'none' ? 'fixed for this session' : '';
}

/**
 * Shows the settings and signals that the agent advertises. A setting is disabled while it cannot
 * be changed.
 */
export function Controls({
  conversation,
  agent,
  named,
}: {
  conversation: string;
  agent: string;
  named: boolean;
}): JSX.Element | null {
  const path = url`/conversations/${conversation}/agents/${agent}/config`;
  const runtime = useGet<Runtime>(url`/agents/${agent}/runtime`, 10_000).data;
  const { data: settings, refresh } = useGet<Settings>(path);
  const [draft, setDraft] = useState<Record<string, string>>({});
  const { problem, attempt } = useAttempt();
  const { coreControls = [], runtimeControls = [] } = runtime?.runtimeDescriptor ?? {};
  const controls = [...coreControls, ...runtimeControls];
  const signals = SIGNALS.filter(([name]) => runtime?.signals.includes(name));
  if (!settings || controls.length + signals.length === 0) return null;

  const choose = (id: string, value: string): void => {
    const values = { ...draft, [id]: value };
    setDraft(values);
    // Before the first turn, the gateway accepts settings only once every required one has a value.
    if (
      !settings.started &&
      controls.some(
        (one) =>
          one.availability !== 'live' && settings.missing.includes(one.id) && !values[one.id],
      )
    )
      return;
    void attempt(async () => {
      try {
        Object.assign(settings, await call<Settings>(`PUT ${path}`, { values }));
      } finally {
        setDraft({});
      }
    });
  };

  return (
    <div class="controls">
      {named && <strong>{agent}</strong>}
      {controls.map((control) => {
        const { id, label, description, options } = control;
        const value = draft[id] ?? settings.values[id] ?? '';
        const fixed = lockedReason(control, settings);
        return (
          <label key={id} title={description}>
            {label}
            <select
              value={value}
              disabled={fixed !== ''}
              onChange={(event) => choose(id, event.currentTarget.value)}
            >
              {!value && <option value="">Choose…</option>}
              {options.map((option) => (
                <option key={option.value} value={option.value}>
                  {option.label}
                </option>
              ))}
            </select>
            <span class="dim">
              {fixed ||
                (settings.pending.includes(id)
                  ? 'not yet applied'
                  : settings.missing.includes(id) && 'required')}
            </span>
          </label>
        );
      })}
      {signals.map(([name, label, confirmation]) => (
        <Action
          quiet
          key={name}
          ask={confirmation}
          run={() => signal(conversation, agent, name).then(refresh)}
        >
          {label}
        </Action>
      ))}
      {problem}
    </div>
  );
}
