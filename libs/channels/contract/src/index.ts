export * from './channel.ts';
export * from './status.ts';
export * from './thread-names.ts';
export * from './webhook-signature.ts';
