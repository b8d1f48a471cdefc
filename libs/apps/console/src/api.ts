/** The gateway's REST API, under the session's cookie. */

/** Emits `reachable`, `unreachable` and `signed-out`, according to how calls turn out. */
export const connection = new EventTarget();

const TIMEOUT_MS = 20_000;
const UPLOAD_TIMEOUT_MS = 300_000;

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** A template tag that URL-encodes each value. */
export function url(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Calls the API. `route` is like `POST /sagas`, or a bare path to GET. */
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
    signal: AbortSignal.timeout(isFile ? UPLOAD_TIMEOUT_MS : TIMEOUT_MS),
  }).catch(() => undefined);
  const json = await response?.json().catch(() => undefined);
  connection.dispatchEvent(new Event(json ? 'reachable' : 'unreachable'));
  if (!response || !json) throw new ApiError(0, 'The bus cannot be reached.');
  if (response.ok) return json;
  if (response.status === 401) connection.dispatchEvent(new Event('signed-out'));
  throw new ApiError(response.status, json.message);
}
