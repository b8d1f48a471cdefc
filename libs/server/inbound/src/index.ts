export * from './inbound-writer.ts';
export * from './job-writer.ts';
export * from './store-usage.ts';
export * from './submit-commands.ts';
