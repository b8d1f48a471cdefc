import type { Orchestrator } from '@waggle/channels/orchestrator';

/**
 * Symphony's hooks, and the state that each shows its task to be in. A run's result is not given.
 */
const STATES = {
  after_create: 'created',
  before_run: 'running',
  after_run: undefined,
  before_remove: 'removing',
};

export type Hook = keyof typeof STATES;
export const HOOKS = Object.keys(STATES) as Hook[];

export function workspaceKey(identifier: string): string {
  return identifier
    .trim()
    .toLowerCase()
    .replace(/[^a-z0-9_-]/gu, '-')
    .slice(0, 200);
}

export function symphonyEvent(event: Hook, path: string, key: string): Orchestrator {
  return {
    version: 1,
    name: 'symphony',
    transport: 'hook',
    event,
    workspace: { path, key },
    task: { id: key, state: STATES[event] },
  };
}
