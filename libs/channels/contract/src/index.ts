export * from './find-channels.ts';
export * from './health-tracker.ts';
export * from './thread-names.ts';
export * from '../../http/src/webhook-signature.ts';
