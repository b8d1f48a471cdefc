/** What an agent offers its owner to choose. It drives validation and consoles; applying a choice is the agent's job. */
export interface RuntimeDescriptor {
  coreControls?: RuntimeControl[];
  runtimeControls?: RuntimeControl[];
  workspaceRoots?: WorkspaceRoot[];
  writableRoots?: WorkspaceRoot[];
}

export interface RuntimeControl {
  id: string;
  label: string;
  description?: string;
  options: ControlOption[];
  defaultValue?: string;
  /** Before the session's first turn, after it, or both. */
  availability: 'setup' | 'live' | 'setup_and_live';
  /** When a change during a session takes effect. The default, `none`, allows no such change. */
  liveBehavior?: 'immediate' | 'next_turn' | 'none';
  /** With `required_explicit` the default is never used. */
  selectionPolicy?: 'inherit' | 'required_explicit';
}

export interface ControlOption {
  value: string;
  label: string;
  description?: string;
  workspaceRootId?: string;
  workspaceRelativePath?: string;
  source?: string;
}

export interface WorkspaceRoot {
  id: string;
  label?: string;
  description?: string;
}
