export * from './authentication.ts';
export * from './explain-error.ts';
export * from './message-ids.ts';
export * from './read-mail.ts';
export * from './write-mail.ts';
