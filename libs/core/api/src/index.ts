export * from './access.ts';
export * from './channels.ts';
export * from './messages.ts';
export * from './oversight.ts';
export * from './round.ts';
export * from './saga.ts';
export * from './task.ts';
