export * from './media-store.ts';
export * from './media-type.ts';
