import type { StreamInfo } from '@nats-io/jetstream';

/** A stream as it was when its copy began. */
export type StreamDescription = Pick<StreamInfo, 'config' | 'state'>;

/** Whether storing a record deletes the one before it on the same subject, as in a KV bucket. */
export function replacesRecords({ config }: StreamDescription): boolean {
  return config.max_msgs_per_subject > 0;
}

export function expiresRecords({ config }: StreamDescription): boolean {
  return config.max_age > 0 || !!config.allow_msg_ttl;
}
