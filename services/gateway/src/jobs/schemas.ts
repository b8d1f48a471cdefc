/** Stored schemas. A round takes a copy, so nothing done here changes one that is open. */

import { SchemaManager } from '@waggle/bitmask';
import { BUCKETS, Bucket, bucketStream, listSubjects } from '@waggle/bus';
import { checkLimit, isHandle, quote, WaggleError } from '@waggle/model';
import {
  type Feature,
  type GetSchemaRequest,
  type GetSchemaResponse,
  type ListSchemasResponse,
  type Principal,
  type PruneSchemaRequest,
  type PruneSchemaResponse,
  type PutSchemaRequest,
  type PutSchemaResponse,
  type RemoveSchemaRequest,
  type RemoveSchemaResponse,
  type Schema,
  SchemaHistory,
} from '@waggle/protocol';
import pLimit from 'p-limit';
import type { Dependencies } from '../dependencies.ts';
import { assignBits, buildSchema, checkFeatures } from './features.ts';
import { getJob, listJobs } from './jobs.ts';

const MAX = { schemas: 100, versions: 20, roundsCounted: 100 };

const keyOf = ({ owner }: Principal, name: string): string => `${owner}.${name}`;
const open = ({ bus }: Pick<Dependencies, 'bus'>): Promise<Bucket<SchemaHistory>> =>
  Bucket.open(bus, BUCKETS.schemas, SchemaHistory);

export async function putSchema(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'events'>,
  caller: Principal,
  { name, features, weights }: PutSchemaRequest,
): Promise<PutSchemaResponse> {
  if (!isHandle(name))
    throw new WaggleError(
      'invalid_input',
      `${quote(name)} is not a schema's name. Use up to 64 small letters, digits, - and _.`,
    );
  checkFeatures(features, weights);
  const known = (await listSchemas(deps, caller)).schemas;
  checkLimit(
    `${caller.owner}`,
    new Set([name, ...known.map((schema) => schema.name)]).size,
    MAX.schemas,
    'schemas',
    'Remove one.',
  );
  return {
    schema: await change(deps, caller, name, (before) =>
      assignBits(features, weights, before?.features ?? []),
    ),
  };
}

export async function getSchema(
  deps: Pick<Dependencies, 'bus'>,
  caller: Principal,
  { name, version }: GetSchemaRequest,
): Promise<GetSchemaResponse & { schema: Schema }> {
  const { versions = [] } =
    (isHandle(name) && (await (await open(deps)).get(keyOf(caller, name))).value) || {};
  const schema = versions.findLast((one) => !version || one.version === version);
  if (schema) return { schema };
  throw new WaggleError(
    'not_found',
    `There is no schema ${quote(name)}${version ? ` of version ${version}` : ''}. \`waggle schema list\` shows them.`,
  );
}

export async function listSchemas(
  deps: Pick<Dependencies, 'bus'>,
  caller: Principal,
): Promise<ListSchemasResponse> {
  const { stream, subject } = bucketStream(BUCKETS.schemas);
  const bucket = await open(deps);
  const subjects = await listSubjects(deps.bus, stream, subject.replace('>', keyOf(caller, '*')));
  const found = await pLimit(16).map(subjects.sort(), (one) =>
    bucket.get(one.slice(subject.length - 1)),
  );
  return { schemas: found.flatMap(({ value }) => value?.versions.at(-1) ?? []) };
}

export async function pruneSchema(
  deps: Pick<Dependencies, 'bus' | 'coordinator' | 'directory' | 'events'>,
  caller: Principal,
  { name }: PruneSchemaRequest,
): Promise<PruneSchemaResponse> {
  await getSchema(deps, caller, { name, version: 0 });
  // An owner and its agents share the schema, so all of their rounds count, whoever asks.
  const owner = deps.directory.byId(caller.owner) ?? caller;
  const rounds = (await listJobs(deps, owner, 'round', { limit: 500, onlyOpen: false })).filter(
    ({ schema, opener }) =>
      schema?.name === name && deps.directory.ownerOf(opener) === caller.owner,
  );
  if (rounds.some(({ decidedMs }) => !decidedMs))
    throw new WaggleError(
      'failed_precondition',
      `A round on ${name} is open. Prune it once that is decided.`,
    );
  const recent = await pLimit(16).map(rounds.slice(0, MAX.roundsCounted), ({ id }) =>
    getJob(deps, owner, 'round', id),
  );
  const used = recent.flatMap(({ result }) => result?.features ?? []);

  const rank = (before: Schema | undefined): Feature[] => {
    const manager = new SchemaManager();
    const features = before?.features ?? [];
    manager.recordActivations(
      features.map((feature) => feature.name),
      0,
    );
    for (const { name, votes } of used)
      if (features.some((feature) => feature.name === name))
        manager.recordActivations([name], votes);
    // A tie goes to the feature that has a bit.
    manager.recordActivations(
      features.flatMap(({ name, bit }) => (bit >= 0 ? name : [])),
      0.5,
    );
    manager.prune();
    // A feature that survives keeps its bit, so a prune that drops nothing changes nothing.
    const kept = features.filter((feature) => manager.featureToBit.has(feature.name));
    const order = [...kept, ...features.filter((feature) => !kept.includes(feature))];
    return assignBits(
      order.map((feature) => feature.name),
      new Map(features.map(({ name, weight }) => [name, weight])),
      kept,
    );
  };
  return { schema: await change(deps, caller, name, rank) };
}

export async function removeSchema(
  deps: Pick<Dependencies, 'bus'>,
  caller: Principal,
  { name }: RemoveSchemaRequest,
): Promise<RemoveSchemaResponse> {
  await getSchema(deps, caller, { name, version: 0 });
  await (await open(deps)).update(keyOf(caller, name), () => SchemaHistory.create());
  return {};
}

/**
 * Stores a new version, unless nothing changed. A frame names its schema by version alone, so all
 * of an owner's schemas take their versions from one counter.
 */
async function change(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'events'>,
  caller: Principal,
  name: string,
  next: (before: Schema | undefined) => Feature[],
): Promise<Schema | undefined> {
  const bucket = await open(deps);
  const isSame = (schema: Schema | undefined): boolean =>
    JSON.stringify(schema?.features) === JSON.stringify(next(schema));
  const current = (await bucket.get(keyOf(caller, name))).value?.versions.at(-1);
  if (isSame(current)) return current;
  const counter = await bucket.update(caller.owner, (now) => ({
    versions: [],
    lastVersion: (now?.lastVersion ?? 0) + 1,
  }));
  const { value } = await bucket.update(
    keyOf(caller, name),
    ({ versions } = SchemaHistory.create()) =>
      isSame(versions.at(-1))
        ? undefined
        : {
            lastVersion: 0,
            versions: [
              ...versions,
              buildSchema(name, counter.value?.lastVersion ?? 0, next(versions.at(-1))),
            ].slice(-MAX.versions),
          },
  );
  const schema = value?.versions.at(-1);
  const principals = deps.directory.ownerAndAgents(caller.owner).map(({ id }) => id);
  if (schema)
    deps.events.publish({
      principals,
      event: { conversationId: '', what: { $case: 'schema', value: schema } },
    });
  return schema;
}
