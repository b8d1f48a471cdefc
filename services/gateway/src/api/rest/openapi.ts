import { z } from 'zod';
import manifest from '../../../../../package.json' with { type: 'json' };
import type { Route } from './route.ts';
import { error } from './shapes.ts';

const BYTES = { schema: { type: 'string', format: 'binary' } };

function jsonSchema(schema: z.ZodType, io: 'input' | 'output'): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io });
  return rest;
}

function json(schema: z.ZodType, io: 'input' | 'output'): object {
  return { 'application/json': { schema: jsonSchema(schema, io) } };
}

function operation({
  method,
  path,
  summary,
  body,
  query,
  headers = {},
  takesBytes,
  keyless,
  response,
}: Route): object {
  const text = { type: 'string' };
  const parameters = [
    ...Array.from(path.matchAll(/:(\w+)/g), ([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: text,
    })),
    ...Object.entries(query?.shape ?? {}).map(([name, schema]) => ({
      name,
      in: 'query',
      schema: jsonSchema(schema, 'output'),
    })),
    ...Object.entries(headers).map(([name, description]) => ({
      name,
      in: 'header',
      description,
      schema: text,
    })),
  ];
  const content = takesBytes ? { '*/*': BYTES } : body && json(body, 'input');
  return {
    operationId:
      method.toLowerCase() + path.replace(/\W+(\w)/g, (_, letter: string) => letter.toUpperCase()),
    summary,
    parameters,
    ...(keyless && { security: [] }),
    ...(content && { requestBody: { content } }),
    responses: {
      200: {
        description: 'Done.',
        content: typeof response === 'string' ? { [response]: BYTES } : json(response, 'output'),
      },
      default: { $ref: '#/components/responses/Error' },
    },
  };
}

export function openApiDocument(routes: Route[]): object {
  const paths: Record<string, object> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route) };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Waggle', version: manifest.version },
    security: [{ key: [] }],
    paths,
    components: {
      securitySchemes: { key: { type: 'http', scheme: 'bearer' } },
      responses: {
        Error: {
          description: 'The code is stable. The message names the cause.',
          content: json(error, 'output'),
        },
      },
    },
  };
}
