export {
  type ChannelSchema,
  type ChannelSettings,
  STRANGER_POLICIES,
  type StrangerPolicy,
  TRUST_LEVELS,
  type TrustLevel,
  whyNotChannelName,
} from './channels.ts';
export * from './check-port.ts';
export * from './load-config.ts';
export * from './parse-with.ts';
export type { Config } from './schema.ts';
export { Secret, secretsIn } from './secret.ts';
export * as settings from './settings.ts';
export * from './yaml-document.ts';
