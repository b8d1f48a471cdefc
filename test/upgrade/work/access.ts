/** Who may write to whom, who has asked to, and who is signed in. */
import assert from 'node:assert/strict';
import type { OldClients } from '../old-clients.ts';
import type { OpenWorkKind } from '../open-work.ts';
import type { Json } from '../released-api.ts';

async function checkScoutReaches(bus: OldClients, me: string): Promise<void> {
  await bus.reach((await bus.as('scout').send(me, 'Good morning.')).messageId, 'queued');
}

async function contactsOf(bus: OldClients, me: string): Promise<unknown[]> {
  return (await bus.as(me).contacts.list()).map(({ id, blocked }: Json) => ({ id, blocked }));
}

export const contact: OpenWorkKind = async (old, me) => {
  await old.as('user').contacts.approve((await old.as('scout').contacts.request(me)).id);
  return {
    async check(bus) {
      assert.deepEqual(await contactsOf(bus, me), [{ id: 'scout', blocked: false }]);
    },
    finish: (bus) => checkScoutReaches(bus, me),
  };
};

export const block: OpenWorkKind = async (old, me) => {
  await old.rest(`PATCH /agents/${me}`, { inboundPolicy: 'open' });
  await old.as(me).users.block('scout');
  return {
    async check(bus) {
      assert.deepEqual(await contactsOf(bus, me), [{ id: 'scout', blocked: true }]);
      await assert.rejects(bus.as('scout').send(me, 'Hello.'), { code: 'forbidden' });
    },
    async finish(bus) {
      await bus.as(me).users.unblock('scout');
      await checkScoutReaches(bus, me);
    },
  };
};

export const contactRequest: OpenWorkKind = async (old, me) => {
  const request = await old.as('scout').contacts.request(me, 'About ticket 12');
  return {
    async check(bus) {
      assert.deepEqual(await bus.as(me).contacts.requests(), [request]);
      await assert.rejects(bus.as('scout').send(me, 'Hello.'), { code: 'contact_required' });
    },
    async finish(bus) {
      await bus.cli(`request approve ${request.id}`);
      await checkScoutReaches(bus, me);
    },
  };
};

export const registration: OpenWorkKind = async (old, me) => {
  const { WaggleAgent } = old.build.sdk;
  const name = `new-${me}`;
  const { requestId, pollToken } = await WaggleAgent.register({
    url: old.addresses.grpc,
    name,
    owner: 'user',
  });
  const poll = (bus: OldClients): Promise<Json> =>
    WaggleAgent.checkStatus(requestId, { url: bus.addresses.grpc, pollToken });
  return {
    check: async (bus) => assert.equal((await poll(bus)).status, 'pending'),
    async finish(bus) {
      await bus.cli(`request approve ${requestId}`);
      const { agentId, apiKey } = await poll(bus);
      assert.equal(agentId, name);
      await bus.reach((await bus.agent(name, { apiKey }).send(me, 'I am in.')).messageId, 'queued');
    },
  };
};

/** A console session, and a sign-in link that has not been used. */
export const signIn: OpenWorkKind = async (old) => {
  const browse = (
    bus: OldClients,
    route: string,
    cookie = '',
    body?: object,
  ): Promise<Response> => {
    const [method, path] = route.split(' ');
    const origin = bus.addresses.http ?? '';
    // The cookie's name has the port in it, and a restored store is served on another.
    const ports = [old, bus].map(({ addresses }) => new URL(addresses.http ?? '').port);
    const renamed = cookie.replace(`${ports[0]}=`, `${ports[1]}=`);
    const headers = {
      origin,
      cookie: renamed,
      ...(body && { 'content-type': 'application/json' }),
    };
    return fetch(origin + path, { method, headers, body: JSON.stringify(body) });
  };
  const newLink = async (): Promise<string> => (await old.cli('console')).url.split('/').at(-1);
  const follow = (bus: OldClients, token: string): Promise<Response> =>
    browse(bus, 'POST /session/link', '', { token });
  const [used, unused] = [await newLink(), await newLink()];
  const cookie = (await follow(old, used)).headers.get('set-cookie')?.split(';')[0];
  return {
    async check(bus) {
      assert.equal((await browse(bus, 'GET /agents', cookie)).status, 200);
      assert.equal((await follow(bus, used)).status, 401);
    },
    async finish(bus) {
      assert.equal((await follow(bus, unused)).status, 200);
      await browse(bus, 'DELETE /session', cookie);
      assert.equal((await browse(bus, 'GET /agents', cookie)).status, 401);
    },
  };
};
