/** Keeps what a page shows up to date. A hidden tab asks for nothing, and holds no connection. */
import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, call } from './api.ts';

const RECONNECT_MS = 2000;

export interface Live<T> {
  /** The last data that was loaded. It is kept while there is an error. */
  readonly data?: T;
  readonly error?: ApiError;
  refresh(): void;
}

export function useEvent(target: EventTarget, type: string, listener: () => void): void {
  const latest = useLatest(listener);
  useEffect(() => {
    const onEvent = (): void => latest.current();
    target.addEventListener(type, onEvent);
    return () => target.removeEventListener(type, onEvent);
  }, [target, type, latest]);
}

function useLatest<T>(value: T): { current: T } {
  const ref = useRef(value);
  ref.current = value;
  return ref;
}

function useVisible(): boolean {
  const [visible, setVisible] = useState(!document.hidden);
  useEvent(document, 'visibilitychange', () => setVisible(!document.hidden));
  return visible;
}

/** Loads again when `key` changes, every so often, and on `refresh`. One load runs at a time. */
export function useLoad<T>(key: string, load: () => Promise<T>, everyMs = 3000): Live<T> {
  const [state, setState] = useState<{ key: string; data?: T; error?: ApiError }>({ key });
  const latest = useLatest(load);
  const wake = useRef((): void => undefined);
  const visible = useVisible();
  useEffect(() => {
    let running = visible;
    const loop = async (): Promise<void> => {
      while (running) {
        const woken = new Promise<void>((resolve) => {
          wake.current = resolve;
        });
        const outcome = await latest.current().then(
          (data) => ({ data }),
          (error: ApiError) => ({ error }),
        );
        if (!running) return;
        setState((last) => ({ key, data: last.key === key ? last.data : undefined, ...outcome }));
        const timer = setTimeout(wake.current, everyMs);
        await woken;
        clearTimeout(timer);
      }
    };
    void loop();
    return () => {
      running = false;
      wake.current();
    };
  }, [key, everyMs, visible, latest]);
  const refresh = useCallback(() => wake.current(), []);
  return state.key === key ? { ...state, refresh } : { refresh };
}

export function useGet<T>(path: string, everyMs?: number): Live<T> {
  return useLoad(path, () => call<T>(path), everyMs);
}

/** Listens to server-sent events while `path` is set. */
export function useStream<T>(
  path: string | undefined,
  event: string,
  listener: (data: T) => void,
): void {
  const latest = useLatest(listener);
  const visible = useVisible();
  useEffect(() => {
    if (!path || !visible) return;
    let source: EventSource;
    let timer: ReturnType<typeof setTimeout>;
    const open = (): void => {
      source = new EventSource(path);
      source.addEventListener(event, ({ data }) => latest.current(JSON.parse(data)));
      // EventSource never reconnects after an HTTP error, so it is reopened here.
      source.onerror = () => {
        source.close();
        timer = setTimeout(open, RECONNECT_MS);
      };
    };
    open();
    return () => {
      clearTimeout(timer);
      source.close();
    };
  }, [path, event, visible, latest]);
}

/** Loads a round, a saga or a task, and reloads it at each of its events while `isRunning`. */
export function useJob<T>(kind: string, id: string, isRunning: (job: T) => boolean): Live<T> {
  const path = `/${kind}s/${encodeURIComponent(id)}`;
  const job = useGet<T>(path);
  useStream(job.data && isRunning(job.data) ? `${path}/stream` : undefined, kind, job.refresh);
  return job;
}
