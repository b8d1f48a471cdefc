import { type ApiContact, type ApiRequest, apiContact, apiReach, apiRequest } from '@waggle/api';
import { Contact, ContactChange } from '@waggle/protocol';
import { z } from 'zod';
import { reachOut, requestContact } from '../../../access/contact-requests.ts';
import { changeContact, listContacts } from '../../../access/contacts.ts';
import { decideRequest, listRequests } from '../../../access/requests.ts';
import { type Route, route } from '../route.ts';
import { forAgent, nothing, requestStatus, strings } from '../shapes.ts';

const contact = z.object({
  id: z.string(),
  displayName: z.string(),
  blocked: z.boolean(),
  identities: strings,
  since: z.string(),
}) satisfies z.ZodType<ApiContact>;

const request = z.object({
  id: z.string(),
  type: z.enum(['contact', 'registration']),
  status: requestStatus,
  requesterId: z.string().nullable(),
  requesterName: z.string(),
  targetId: z.string(),
  message: z.string(),
  developerInfo: z.string(),
  createdAt: z.string(),
  expiresAt: z.string(),
}) satisfies z.ZodType<ApiRequest>;

const requestFields = {
  targetId: z.string(),
  message: z.string().default('').describe('For the owner who decides.'),
};

function changeRoute(
  method: Route['method'],
  path: '/contacts/:id' | `/users/:id/${'block' | 'unblock'}`,
  change: ContactChange,
  summary: string,
): Route {
  return route({
    method,
    path,
    summary,
    query: forAgent,
    response: nothing,
    handle: ({ deps, caller, params: { id }, query: { agent } }) =>
      changeContact(deps, caller, { agent, id, change, identity: '' }),
  });
}

export const contactRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/contacts/request',
    summary: "Ask to become someone's contact. Their owner decides.",
    body: z.strictObject(requestFields),
    response: request,
    handle: async ({ deps, caller, body }) =>
      apiRequest(
        (await requestContact(deps, caller, { handle: body.targetId, note: body.message })).request,
      ),
  }),
  route({
    method: 'POST',
    path: '/contacts/reach-out',
    summary:
      'Open the direct conversation and send `text` if that is allowed, or else ask for contact.',
    body: z.strictObject({ ...requestFields, text: z.string().default('') }),
    response: z.object({
      status: z.enum(['opened', 'messaged', 'requested', 'unavailable']),
      conversationId: z.string().optional(),
      messageId: z.string().optional(),
      requestId: z.string().optional(),
      reason: z.string().optional(),
    }),
    handle: async ({ deps, caller, body: { targetId, text, message } }) =>
      apiReach(await reachOut(deps, caller, { handle: targetId, text, note: message })),
  }),
  route({
    method: 'GET',
    path: '/contacts/requests',
    summary: "Requests from and to the caller. An owner also sees its agents', and registrations.",
    response: z.object({ requests: z.array(request) }),
    handle: async ({ deps, caller }) => ({
      requests: (await listRequests(deps, caller)).requests.map(apiRequest),
    }),
  }),
  ...(['approve', 'reject'] as const).map((verb) =>
    route({
      method: 'POST',
      path: `/requests/:id/${verb}`,
      summary: `For the owner: ${verb} a contact request or a registration.`,
      body: z.strictObject({ handle: z.string().default('').describe('For a new agent.') }),
      response: request,
      handle: async ({ deps, caller, params: { id }, body: { handle } }) =>
        apiRequest(
          (await decideRequest(deps, caller, { id, approve: verb === 'approve', handle })).request,
        ),
    }),
  ),
  route({
    method: 'GET',
    path: '/contacts',
    summary: 'Contacts, and those who are blocked.',
    query: forAgent,
    response: z.object({ contacts: z.array(contact) }),
    handle: async ({ deps, caller, query }) => ({
      contacts: (await listContacts(deps, caller, { ...query, id: '' })).contacts.map(apiContact),
    }),
  }),
  route({
    method: 'GET',
    path: '/contacts/:id',
    summary: 'One contact.',
    query: forAgent,
    response: contact,
    handle: async ({ deps, caller, params, query }) =>
      apiContact(
        (await listContacts(deps, caller, { ...query, ...params })).contacts[0] ?? Contact.create(),
      ),
  }),
  changeRoute('DELETE', '/contacts/:id', ContactChange.REMOVE, 'End a contact, for both.'),
  changeRoute(
    'POST',
    '/users/:id/block',
    ContactChange.BLOCK,
    "Refuse someone's messages. A person's agents are blocked with them.",
  ),
  changeRoute('POST', '/users/:id/unblock', ContactChange.UNBLOCK, 'Lift a block.'),
];
