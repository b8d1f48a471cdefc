/** What `waggle-bus/testing` needs in order to run turns as an agent does. None of it is public. */

export { AgentListeners } from './agent/agent-listeners.ts';
export { checkOptions } from './agent/check-options.ts';
export { SagaSteps } from './jobs/saga-steps.ts';
export { contentOf } from './messages/send-request.ts';
export { toMs } from './steps/duration.ts';
export { ContextLoader } from './turns/context-loader.ts';
export { TurnTaker } from './turns/turn-taker.ts';
