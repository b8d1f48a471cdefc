/** Pure: the rules for an agent's settings in one conversation. */
import { quote, WaggleError } from '@waggle/model';
import type { Settings, StoredSettings } from '@waggle/protocol';
import type { Control } from './descriptor.ts';

/**
 * Returns the settings in force. A stored choice that the descriptor no longer offers counts as
 * never made.
 */
export function effective(
  controls: Control[],
  { values, pending, started }: StoredSettings,
): Settings {
  const settings: Settings = { values: new Map(), pending: [], missing: [], started };
  for (const { id, options, defaultValue, selectionPolicy } of controls) {
    const chosen = options.find(({ value }) => value === values.get(id))?.value;
    const value = chosen ?? (selectionPolicy === 'inherit' ? defaultValue : undefined);
    if (value) settings.values.set(id, value);
    else if (selectionPolicy === 'required_explicit') settings.missing.push(id);
    if (chosen && pending.includes(id)) settings.pending.push(id);
  }
  return settings;
}

/**
 * Applies an owner's choices. Setup lasts until the session's first turn, but a required choice
 * that was never made can be made at any time.
 */
export function choose(
  controls: Control[],
  stored: StoredSettings,
  changes: Map<string, string>,
): StoredSettings {
  const before = effective(controls, stored);
  const next = {
    started: stored.started,
    values: new Map(stored.values),
    pending: [...before.pending],
  };
  for (const [id, value] of changes) {
    const control = controls.find((candidate) => candidate.id === id);
    if (!control)
      throw invalid(
        `The agent has no control ${quote(id)}. It has: ${controls.map((c) => c.id).join(', ') || 'none'}.`,
      );
    const offered = control.options.map((option) => option.value);
    if (!offered.includes(value))
      throw invalid(
        `${quote(value)} is not an option of ${id}. Use one of: ${offered.slice(0, 20).join(', ')}.`,
      );
    const changed = before.values.get(id) !== value;
    if (changed && !before.missing.includes(id)) checkPhase(control, stored.started);
    next.values.set(id, value);
    if (changed && stored.started && !next.pending.includes(id)) next.pending.push(id);
  }
  const unmade = effective(controls, next).missing.filter((id) =>
    controls.some((c) => c.id === id && c.availability !== 'live'),
  );
  if (!stored.started && unmade.length > 0)
    throw invalid(`Choose ${unmade.join(' and ')} too: no default may be inherited.`);
  return next;
}

function checkPhase({ id, availability, liveBehavior }: Control, started: boolean): void {
  if (!started && availability === 'live') {
    throw new WaggleError(
      'failed_precondition',
      `${id} can be set only once the session has had a turn.`,
    );
  }
  if (started && (availability === 'setup' || liveBehavior === 'none')) {
    throw new WaggleError(
      'failed_precondition',
      `${id} is fixed for this session. Start a new session to change it.`,
    );
  }
}

function invalid(message: string): WaggleError {
  return new WaggleError('invalid_input', message);
}
