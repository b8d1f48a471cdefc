/**
 * The settings that an agent offers its owner. The bus validates the owner's choices and the
 * console shows them, but the agent must apply them itself.
 */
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
  /** When the control can be set: before the session's first turn, after it, or both. */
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
