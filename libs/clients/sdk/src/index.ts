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
export type { Contacts, Users } from './access/contacts.ts';
export type { NewAgent, Poll } from './access/registration.ts';
export type * from './agent/options.ts';
export type { ConnectionOptions } from './connection.ts';
export type { RoundContext, Rounds, Schemas, VoteOptions, VoteReceipt } from './jobs/rounds.ts';
export type { StepCall, StepHandler, UndoCall } from './jobs/saga-steps.ts';
export type { Sagas, SagaWaitOptions } from './jobs/sagas.ts';
export type { ListOptions, Tasks } from './jobs/tasks.ts';
export {
  type FileOptions,
  type MaterializedFile,
  materializeMessageMedia,
  uploadMediaFile,
} from './media/media.ts';
export type * from './messages/message-options.ts';
export type * from './runtime/runtime-descriptor.ts';
export type { Duration } from './steps/duration.ts';
export type { TextChunks } from './steps/read-while-showing.ts';
export type { Approval, AskOptions, StepCalls, WaitOptions } from './steps/step-calls.ts';
export { WaitError } from './steps/wait-error.ts';
export type * from './turns/turn-context.ts';
export { WaggleAgent } from './waggle-agent.ts';
