/** The gateway's REST API, under the session's cookie. */

/** Says `reachable`, `unreachable` and `signed-out`, as calls find out. */
export const connection = new EventTarget();

const PATIENCE_MS = 20_000;
const UPLOAD_MS = 300_000;

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** Makes each value one part of a URL, whatever is in it. */
export function url(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** `route` is like `POST /sagas`, or a bare path to GET. */
export async function call<T>(
  route: string,
  body?: object,
  headers: Record<string, string> = {},
): Promise<T> {
  const [path = '', method = 'GET'] = route.split(' ').reverse();
  const isFile = body instanceof File;
  const response = await fetch(path, {
    method,
    headers,
    body: isFile ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(isFile ? UPLOAD_MS : PATIENCE_MS),
  }).catch(() => undefined);
  const json = await response?.json().catch(() => undefined);
  connection.dispatchEvent(new Event(json ? 'reachable' : 'unreachable'));
  if (!response || !json) throw new ApiError(0, 'The bus cannot be reached.');
  if (response.ok) return json;
  if (response.status === 401) connection.dispatchEvent(new Event('signed-out'));
  throw new ApiError(response.status, json.message);
}
