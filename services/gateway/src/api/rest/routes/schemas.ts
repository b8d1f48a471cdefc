import { apiSchema } from '@waggle/api';
import { z } from 'zod';
import {
  getSchema,
  listSchemas,
  pruneSchema,
  putSchema,
  removeSchema,
} from '../../../jobs/schemas.ts';
import { type Route, route } from '../route.ts';
import { nothing, strings } from '../shapes.ts';
import { schema, weights } from './round-shapes.ts';

export const schemaRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/schemas',
    summary: "The latest version of each of the owner's schemas.",
    response: z.object({ schemas: z.array(schema) }),
    handle: async ({ deps, caller }) => ({
      schemas: (await listSchemas(deps, caller)).schemas.map((one) => apiSchema(one)),
    }),
  }),
  route({
    method: 'GET',
    path: '/schemas/:name',
    summary: 'A schema, in the form that SchemaManager imports.',
    query: z.object({ version: z.coerce.number().int().min(0).default(0) }),
    response: schema,
    handle: async ({ deps, caller, params, query }) =>
      apiSchema((await getSchema(deps, caller, { ...params, ...query })).schema),
  }),
  route({
    method: 'PUT',
    path: '/schemas/:name',
    summary: 'Make a schema, or a new version of it.',
    body: z.strictObject({ features: strings, weights: weights.default({}) }),
    response: schema,
    handle: async ({ deps, caller, params, body }) =>
      apiSchema(
        (
          await putSchema(deps, caller, {
            ...params,
            features: body.features,
            weights: new Map(Object.entries(body.weights)),
          })
        ).schema,
      ),
  }),
  route({
    method: 'POST',
    path: '/schemas/:name/prune',
    summary: 'Give the bits to the features that its recent rounds used most.',
    response: schema,
    handle: async ({ deps, caller, params }) =>
      apiSchema((await pruneSchema(deps, caller, params)).schema),
  }),
  route({
    method: 'DELETE',
    path: '/schemas/:name',
    summary: 'Remove a schema. Rounds keep their copies.',
    response: nothing,
    handle: ({ deps, caller, params }) => removeSchema(deps, caller, params),
  }),
];
