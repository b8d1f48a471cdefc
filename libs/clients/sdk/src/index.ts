export type {
  ApiAttachment as WaggleAttachment,
  ApiContact as WaggleContact,
  ApiConversation as WaggleConversation,
  ApiConversationPage as WaggleConversationPage,
  ApiMessage as WaggleMessage,
  ApiProfile as WaggleProfile,
  ApiReach as ReachOutResult,
  ApiRegistration as RegistrationStatus,
  ApiRequest as ContactRequest,
  ApiRound as WaggleRound,
  ApiSaga as WaggleSaga,
  ApiSchema as WaggleSchema,
  ApiTask as WaggleTask,
  ApiTrust as WaggleTrust,
  ChannelContext,
  NewRound,
  ProfileChange,
} from '@waggle/api';
export type { ErrorCode } from '@waggle/model';
export { TerminalError, WaggleError as WaggleApiError } from '@waggle/model';
export { type SagaDefinition, type StepDefinition, saga } from '@waggle/saga';
export type { ConnectionOptions } from './connection.ts';
export type { Contacts, Users } from './contacts.ts';
export type * from './context.ts';
export { type MaterializedFile, materializeMessageMedia, uploadMediaFile } from './media.ts';
export type * from './options.ts';
export type { NewAgent, Poll } from './registration.ts';
export type { RoundContext, Rounds, Schemas, VoteOptions, VoteReceipt } from './rounds.ts';
export type * from './runtime-descriptor.ts';
export type { Sagas, SagaWaitOptions } from './sagas.ts';
export type { StepCall, StepHandler, UndoCall } from './steps.ts';
export type { ListOptions, Tasks } from './tasks.ts';
export { WaggleAgent } from './waggle-agent.ts';
