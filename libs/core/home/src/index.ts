export * from './find-program.ts';
export * from './home.ts';
export * from './home-lock.ts';
export * from './key-variable.ts';
export * from './private-file.ts';
export * from './process-identity.ts';
export * from './stop-with-parent.ts';
