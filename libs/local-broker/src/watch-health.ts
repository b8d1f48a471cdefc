import { checkBrokerHealth, DOORKEEPER, dial } from '@waggle/bus';
import type { Home } from '@waggle/home';

const CHECK_MS = 1000;
/** What only a restart cures: a stream that has failed to write, or JetStream having shut itself down. */
const CANNOT_WRITE = /write error|JetStream not enabled/i;
/** So that a fault which a restart does not cure is not mistaken for a broker that keeps dying. */
const REPORT_GAP_MS = 10_000;

/** Calls `onCannotWrite` again and again while the local broker says that it cannot. Returns the way to stop. */
export async function watchHealth(
  url: string,
  home: Home,
  onCannotWrite: (problem: string) => Promise<void>,
): Promise<() => Promise<void>> {
  const { password } = home.brokerLogin();
  const log = { warn: () => undefined };
  const nats = await dial({ servers: [url], user: DOORKEEPER, name: DOORKEEPER, password, log });
  let quietUntil = 0;
  const check = async (): Promise<void> => {
    const [problem = ''] = (await checkBrokerHealth(nats)).values();
    if (!CANNOT_WRITE.test(problem) || performance.now() < quietUntil) return;
    quietUntil = performance.now() + REPORT_GAP_MS;
    await onCannotWrite(problem);
  };
  const timer = setInterval(() => check().catch(() => undefined), CHECK_MS);
  return () => {
    clearInterval(timer);
    return nats.close();
  };
}
