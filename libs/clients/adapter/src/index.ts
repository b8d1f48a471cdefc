export type { ChannelContext, OutboundFile, OutboundMessage, PiiType } from '@waggle/api';
export { TerminalError, WaggleError as WaggleApiError } from '@waggle/model';
export * from './agent-protocol.ts';
export * from './channel-adapter.ts';
export * from './connect-adapter.ts';
export * from './validate.ts';
