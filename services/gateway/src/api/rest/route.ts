import type { Principal } from '@waggle/protocol';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { z } from 'zod';
import type { Dependencies } from '../../dependencies.ts';
import type { OpenCalls } from '../open-calls.ts';

type Params<Path extends string> = Path extends `${string}:${infer Name}/${infer Rest}`
  ? Record<Name, string> & Params<Rest>
  : Path extends `${string}:${infer Name}`
    ? Record<Name, string>
    : unknown;

export interface Call<Path extends string, Body, Query> {
  readonly deps: Dependencies;
  readonly calls: OpenCalls;
  readonly caller: Principal;
  readonly params: Params<Path>;
  readonly body: Body;
  readonly query: Query;
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
}

/** One REST route. The server and the OpenAPI document are both made from these. */
export interface Route<
  Path extends string = string,
  Body extends z.ZodType = z.ZodType,
  Query extends z.ZodObject = z.ZodObject,
  Response extends z.ZodType = z.ZodType,
> {
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  readonly path: Path;
  readonly summary: string;
  readonly body?: Body;
  readonly query?: Query;
  /** The descriptions of the request's headers, by name. */
  readonly headers?: Record<string, string>;
  /** The handler reads the request's bytes itself. */
  readonly takesBytes?: true;
  /** It needs no key, so its handler has no `caller`. */
  readonly keyless?: true;
  /** An adapter's key works too. */
  readonly forAdapters?: true;
  /** A schema for JSON, or the media type of what the handler sends itself. */
  readonly response: Response | string;
  handle(call: Call<Path, z.output<Body>, z.output<Query>>): Promise<NoInfer<z.output<Response>>>;
}

export function route<
  const Path extends string,
  Body extends z.ZodType,
  Query extends z.ZodObject,
  Response extends z.ZodType,
>(definition: Route<Path, Body, Query, Response>): Route {
  return definition as unknown as Route;
}
