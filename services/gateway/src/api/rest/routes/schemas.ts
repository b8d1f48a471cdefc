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
    handle: async ({ gateway, caller }) => ({
      schemas: (await listSchemas(gateway, caller)).schemas.map((one) => apiSchema(one)),
    }),
  }),
  route({
    method: 'GET',
    path: '/schemas/:name',
    summary: 'A schema, in the form that SchemaManager imports.',
    query: z.object({ version: z.coerce.number().int().min(0).default(0) }),
    response: schema,
    handle: async ({ gateway, caller, params, query }) =>
      apiSchema((await getSchema(gateway, caller, { ...params, ...query })).schema),
  }),
  route({
    method: 'PUT',
    path: '/schemas/:name',
    summary: 'Make a schema, or a new version of it.',
    body: z.strictObject({ features: strings, weights: weights.default({}) }),
    response: schema,
    handle: async ({ gateway, caller, params, body }) =>
      apiSchema(
        (
          await putSchema(gateway, caller, {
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
    handle: async ({ gateway, caller, params }) =>
      apiSchema((await pruneSchema(gateway, caller, params)).schema),
  }),
  route({
    method: 'DELETE',
    path: '/schemas/:name',
    summary: 'Remove a schema. Rounds keep their copies.',
    response: nothing,
    handle: ({ gateway, caller, params }) => removeSchema(gateway, caller, params),
  }),
];
