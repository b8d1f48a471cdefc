import { WaggleError } from '@waggle/model';
import { z } from 'zod';

/** Parses a value with a schema. The error gives the path of each of the first few problems. */
export function parseWith<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  what: string,
): z.output<Schema> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues
    .slice(0, 3)
    .map(({ path, message }) => `${z.core.toDotPath([what, ...path])}: ${message.slice(0, 300)}`);
  throw new WaggleError('invalid_input', `${problems.join('; ')}.`);
}
