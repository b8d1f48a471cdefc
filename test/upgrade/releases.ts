export interface Release {
  readonly version: string;
  /** In full, so that it stays unambiguous as the history grows. */
  readonly commit: string;
}

/** Every release that today's code must be able to take over from. Add a line at each release. */
export const RELEASES: Release[] = [
  { version: '0.1.0', commit: 'c34c919288b60f700af5cd758eaf94278f442869' },
];
