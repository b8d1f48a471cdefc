import { type ApiSaga, apiSaga } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client } from '@waggle/client';
import { newRequestId } from '@waggle/model';
import { Saga, SagaWish } from '@waggle/protocol';
import type { SagaBuilder, SagaDefinition } from '@waggle/saga';
import { toJson } from '../to-json.ts';
import type { ListOptions } from './tasks.ts';

export interface SagaWaitOptions {
  signal?: AbortSignal;
  onUpdate?(saga: ApiSaga): void;
}

export interface Sagas {
  /**
   * Starts a saga from a builder, a plain definition or YAML. Resolves once the saga is on disk. Its
   * `warnings` are also emitted as process warnings, each once.
   */
  start(
    definition: SagaBuilder | SagaDefinition | string,
    options?: { idempotencyKey?: string },
  ): Promise<ApiSaga>;
  /** Resolves once the saga has ended or is stuck. Check its `state`. */
  wait(id: string, options?: SagaWaitOptions): Promise<ApiSaga>;
  get(id: string): Promise<ApiSaga>;
  list(options?: ListOptions): Promise<ApiSaga[]>;
  /** Starts rolling the saga back. A rollback that has already begun is unaffected. */
  cancel(id: string): Promise<ApiSaga>;
  /** Tries the outstanding undos of a stuck saga again. */
  retry(id: string): Promise<ApiSaga>;
  /** Gives up the outstanding undos of a stuck saga. */
  abandon(id: string): Promise<ApiSaga>;
}

/** How many different warnings an agent emits. Each is still returned after that. */
const MAX_WARNINGS = 100;

const toApiSaga = ({ saga = Saga.create() }: { saga: Saga | undefined }): ApiSaga => apiSaga(saga);

/** @internal */
export function createSagas(sagas: () => Client['sagas']): Sagas {
  const warned = new Set<string>();
  // A wish is the protocol's word for a command to cancel, retry or abandon.
  const command = (wish: SagaWish) => async (id: string) =>
    toApiSaga(await sagas().steerSaga({ id, wish }));
  const get: Sagas['get'] = async (id) =>
    toApiSaga(await retryWhileUnavailable(() => sagas().getSaga({ id })));
  return {
    async start(given, { idempotencyKey = newRequestId() } = {}) {
      const definition = typeof given === 'string' ? given : toJson(given, 'The definition');
      const started = await retryWhileUnavailable(() =>
        sagas().startSaga({ definition, idempotencyKey }),
      );
      for (const warning of started.warnings) {
        if (warned.has(warning) || warned.size >= MAX_WARNINGS) continue;
        warned.add(warning);
        process.emitWarning(warning, 'WaggleWarning');
      }
      return { ...toApiSaga(started), warnings: started.warnings };
    },
    wait(id, { signal, onUpdate } = {}) {
      const watch = async (): Promise<ApiSaga> => {
        let last: ApiSaga | undefined;
        for await (const update of sagas().watchSaga({ id }, signal)) {
          last = toApiSaga(update);
          onUpdate?.(last);
        }
        return last ?? get(id);
      };
      return retryWhileUnavailable(watch, Number.POSITIVE_INFINITY, signal);
    },
    get,
    list: async ({ limit, open } = {}) =>
      (await sagas().listSagas({ limit, onlyOpen: open })).sagas.map(apiSaga),
    cancel: command(SagaWish.CANCEL),
    retry: command(SagaWish.RETRY),
    abandon: command(SagaWish.ABANDON),
  };
}
