export type {
  ApiAttachment as WaggleAttachment,
  ApiConversation as WaggleConversation,
  ApiMessage as WaggleMessage,
  ErrorCode,
} from '@waggle/model';
export { WaggleError as WaggleApiError } from '@waggle/model';
export type { ConnectionOptions } from './connection.ts';
export type * from './context.ts';
export { type MaterializedFile, materializeMessageMedia, uploadMediaFile } from './media.ts';
export type * from './options.ts';
export type * from './runtime-descriptor.ts';
export { TerminalError } from './terminal-error.ts';
export { WaggleAgent } from './waggle-agent.ts';
