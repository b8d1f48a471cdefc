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
  /** Takes a builder, a plain definition, or YAML. It resolves once the saga is on disk. */
  start(
    definition: SagaBuilder | SagaDefinition | string,
    options?: { idempotencyKey?: string },
  ): Promise<ApiSaga>;
  /** Resolves once it has ended or is stuck. Look at its `state`. */
  wait(id: string, options?: SagaWaitOptions): Promise<ApiSaga>;
  get(id: string): Promise<ApiSaga>;
  list(options?: ListOptions): Promise<ApiSaga[]>;
  /** Starts its rollback. One that has begun goes on as it was. */
  cancel(id: string): Promise<ApiSaga>;
  /** These two are for a stuck saga: try its owed undos again, or give them up. */
  retry(id: string): Promise<ApiSaga>;
  abandon(id: string): Promise<ApiSaga>;
}

const shown = ({ saga = Saga.create() }: { saga: Saga | undefined }): ApiSaga => apiSaga(saga);

/** @internal */
export function sagasOver(sagas: () => Client['sagas']): Sagas {
  const steering = (wish: SagaWish) => async (id: string) =>
    shown(await sagas().steerSaga({ id, wish }));
  const get: Sagas['get'] = async (id) =>
    shown(await retryWhileUnavailable(() => sagas().getSaga({ id })));
  return {
    async start(given, { idempotencyKey = newRequestId() } = {}) {
      const definition = typeof given === 'string' ? given : toJson(given, 'The definition');
      return shown(
        await retryWhileUnavailable(() => sagas().startSaga({ definition, idempotencyKey })),
      );
    },
    wait(id, { signal, onUpdate } = {}) {
      const watch = async (): Promise<ApiSaga> => {
        let last: ApiSaga | undefined;
        for await (const update of sagas().watchSaga({ id }, signal)) {
          last = shown(update);
          onUpdate?.(last);
        }
        return last ?? get(id);
      };
      return retryWhileUnavailable(watch, Number.POSITIVE_INFINITY, signal);
    },
    get,
    list: async ({ limit, open } = {}) =>
      (await sagas().listSagas({ limit, onlyOpen: open })).sagas.map(apiSaga),
    cancel: steering(SagaWish.CANCEL),
    retry: steering(SagaWish.RETRY),
    abandon: steering(SagaWish.ABANDON),
  };
}
