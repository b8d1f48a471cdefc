import { promisify } from 'node:util';
import { Server, ServerCredentials, type UntypedServiceImplementation } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { joinHostPort } from '@waggle/config';
import {
  AccessServiceDefinition,
  BusServiceDefinition,
  ChannelServiceDefinition,
  ConversationServiceDefinition,
  DirectoryServiceDefinition,
  IntegrationServiceDefinition,
  MediaServiceDefinition,
  OperatorServiceDefinition,
  publicDescriptors,
  RegistrationServiceDefinition,
  ReviewServiceDefinition,
  RoundServiceDefinition,
  RuntimeServiceDefinition,
  SagaServiceDefinition,
  TaskServiceDefinition,
  WaitingServiceDefinition,
} from '@waggle/protocol';
import type { Health } from '@waggle/telemetry';
import { HealthImplementation } from 'grpc-health-check';
import {
  addAgent,
  addOwner,
  listAgents,
  listOwners,
  removeAgent,
  who,
  whoAmI,
} from '../../access/agents.ts';
import { reachOut, requestContact } from '../../access/contact-requests.ts';
import { changeContact, listContacts } from '../../access/contacts.ts';
import { rotateKey, search, updateProfile } from '../../access/profiles.ts';
import { pollRegistration, register } from '../../access/registration.ts';
import { decideRequest, listRequests } from '../../access/requests.ts';
import { createSignInLink } from '../../access/sign-ins.ts';
import { addAdapter, removeAdapter } from '../../channels/adapters.ts';
import { emit } from '../../channels/emit.ts';
import { listChannels } from '../../channels/list-channels.ts';
import { diagnose } from '../../cluster/diagnose.ts';
import { setActivity, watchConversation } from '../../conversations/activity.ts';
import {
  createConversation,
  getConversation,
  updateConversation,
} from '../../conversations/conversations.ts';
import { listConversations } from '../../conversations/list-conversations.ts';
import { readThread } from '../../conversations/read-thread.ts';
import * as rounds from '../../jobs/rounds.ts';
import * as sagas from '../../jobs/sagas.ts';
import * as schemas from '../../jobs/schemas.ts';
import * as tasks from '../../jobs/tasks.ts';
import { download, upload } from '../../media/transfers.ts';
import { getMessage, markHandled } from '../../messages/get-message.ts';
import { listInbox } from '../../messages/list-inbox.ts';
import { send } from '../../messages/send.ts';
import { trace } from '../../messages/trace.ts';
import { watchInbox } from '../../messages/watch-inbox.ts';
import { audit } from '../../review/audit.ts';
import { listDeadLetters, purgeDeadLetters, retryDeadLetters } from '../../review/dead-letters.ts';
import { listHeld, reviewHeld } from '../../review/held.ts';
import { sendSignal } from '../../runtime/send-signal.ts';
import { configure, confirmSettings, getRuntime, publishRuntime } from '../../runtime/settings.ts';
import { saveSession } from '../../turns/sessions.ts';
import { takeTurns } from '../../turns/take-turns.ts';
import { beginTurn } from '../../turns/turn-context.ts';
import { updateTurns } from '../../turns/update-turns.ts';
import { awaitAnswer } from '../../waiting/await-answer.ts';
import { cancel } from '../../waiting/cancel.ts';
import { decide } from '../../waiting/decide.ts';
import { listWaitingTurns } from '../../waiting/list-waiting.ts';
import { readSteps, saveStep } from '../../waiting/steps.ts';
import { traceTree } from '../../waiting/tree.ts';
import type { ApiContext, ApiServer } from '../api-server.ts';
import { addKeylessService, addService, duplex } from './add-service.ts';
import { connect } from './agent-stream.ts';

const SERVICES = [
  AccessServiceDefinition,
  RegistrationServiceDefinition,
  ReviewServiceDefinition,
  BusServiceDefinition,
  ConversationServiceDefinition,
  MediaServiceDefinition,
  RuntimeServiceDefinition,
  ChannelServiceDefinition,
  IntegrationServiceDefinition,
  TaskServiceDefinition,
  RoundServiceDefinition,
  SagaServiceDefinition,
  WaitingServiceDefinition,
  DirectoryServiceDefinition,
  OperatorServiceDefinition,
];
const DRAIN_MS = 5000;
const HEALTH_MS = 500;

export async function startGrpc(
  api: ApiContext,

  { whyNotReady }: Health,
): Promise<ApiServer> {
  const {
    tls,
    grpc: { host, port, maxConnectionAge },
  } = api.deps.config;
  const isReady = (): boolean => !whyNotReady();
  const server = new Server({
    // Both are off by default in grpc-js.
    'grpc.keepalive_time_ms': 20_000,
    'grpc.keepalive_timeout_ms': 10_000,
    'grpc-node.max_session_memory': 128,
    'grpc.enable_channelz': 0,
    // A load balancer spreads connections, not calls, so old connections are closed. Without the
    // grace period, an open stream would keep its connection for ever.
    ...(maxConnectionAge && {
      'grpc.max_connection_age_ms': maxConnectionAge,
      'grpc.max_connection_age_grace_ms': DRAIN_MS,
    }),
  });
  addService(server, api, BusServiceDefinition, {
    send,
    connect,
    listInbox,
    watchInbox,
    takeTurns,
    updateTurns,
    markHandled,
    getMessage,
    readThread,
    trace,
    listDeadLetters,
    retryDeadLetters,
    purgeDeadLetters,
  });
  addService(server, api, DirectoryServiceDefinition, {
    whoAmI,
    who,
    listAgents,
    addAgent,
    removeAgent,
    addOwner,
    listOwners,
    updateProfile,
    rotateKey,
    createSignInLink,
  });
  addKeylessService(server, api, RegistrationServiceDefinition, { register, pollRegistration });
  addService(server, api, AccessServiceDefinition, {
    search,
    reachOut,
    requestContact,
    listRequests,
    decideRequest,
    listContacts,
    changeContact,
  });
  addService(server, api, ReviewServiceDefinition, { listHeld, reviewHeld, audit });
  addService(server, api, OperatorServiceDefinition, { diagnose });
  addService(server, api, ConversationServiceDefinition, {
    createConversation,
    listConversations,
    getConversation,
    updateConversation,
    watchConversation,
    setActivity,
  });
  addService(server, api, MediaServiceDefinition, { upload, download });
  addService(server, api, RuntimeServiceDefinition, {
    beginTurn,
    saveSession,
    publishRuntime,
    getRuntime,
    configure,
    confirmSettings,
    sendSignal,
  });
  addService(server, api, ChannelServiceDefinition, { listChannels, addAdapter, removeAdapter });
  addService(server, api, IntegrationServiceDefinition, { emit });
  addService(server, api, TaskServiceDefinition, tasks);
  addService(server, api, RoundServiceDefinition, { ...rounds, ...schemas });
  addService(server, api, SagaServiceDefinition, sagas);
  addService(server, api, WaitingServiceDefinition, {
    saveStep,
    readSteps,
    awaitAnswer,
    decide,
    traceTree,
    cancel,
    listWaitingTurns,
  });
  addReflection(server, api);

  const health = new HealthImplementation();
  health.addToServer(server);
  let serving: boolean | undefined;
  const report = (now: boolean): void => {
    if (now === serving) return;
    serving = now;
    for (const name of ['', ...SERVICES.map(({ fullName }) => fullName)]) {
      health.setStatus(name, now ? 'SERVING' : 'NOT_SERVING');
    }
  };
  report(isReady());

  const pair = tls.cert &&
    tls.key && { cert_chain: Buffer.from(tls.cert), private_key: Buffer.from(tls.key) };
  const credentials = pair
    ? ServerCredentials.createSsl(null, [pair])
    : ServerCredentials.createInsecure();
  const bind = promisify(server.bindAsync.bind(server));
  const bound = await bind(joinHostPort(host, port), credentials);
  const timer = setInterval(() => report(isReady()), HEALTH_MS);
  return {
    port: bound,
    async stop() {
      clearInterval(timer);
      report(false);
      const stopped = new Promise((resolve) => server.tryShutdown(resolve));

      const force = setTimeout(() => server.forceShutdown(), DRAIN_MS);
      await stopped;
      clearTimeout(force);
    },
  };
}

/** Serves the descriptors that buf made, behind a key like everything else. */
function addReflection(server: Server, api: ApiContext): void {
  const fileDescriptorProtos = publicDescriptors.map((text) => Buffer.from(text, 'base64'));
  const format = 'Protocol Buffer 3 DescriptorProto';
  new ReflectionService({
    waggle: { format, type: {}, fileDescriptorProtos } as never,
  }).addToServer({
    addService(definition, implementation) {
      const guarded: UntypedServiceImplementation = {};
      for (const [name, handler] of Object.entries(implementation)) {
        guarded[name] = duplex(api, (_api, _caller, call) =>
          (handler as (call: unknown) => void)(call),
        );
      }
      server.addService(definition, guarded);
    },
  });
}
