export * from './access-policy.ts';
export * from './directory.ts';
export * from './keys.ts';
export { isEmptyRelation, RELATION_PREFIX, Relations } from './relations.ts';
export * from './visibility.ts';
