export { freeDiskBytes } from './broker-config.ts';
export * from './find-nats-server.ts';
export * from './local-broker.ts';
export { localIssuer } from './local-issuer.ts';
