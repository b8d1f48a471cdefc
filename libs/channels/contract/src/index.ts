export * from './definition.ts';
export * from './find-channels.ts';
export * from './health-tracker.ts';
export * from './incoming-message.ts';
export * from './payload-fields.ts';
export * from './settings.ts';
export * from './thread-names.ts';
export * from './transport.ts';
