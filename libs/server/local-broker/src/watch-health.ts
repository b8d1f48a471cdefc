import { checkBrokerHealth, SYSTEM_USER } from '@waggle/bus';
import type { Home } from '@waggle/home';
import { dial } from '@waggle/nats';

const CHECK_MS = 1000;

/** So that a fault which a restart does not cure is not mistaken for a broker that keeps dying. */
const REPORT_GAP_MS = 10_000;

/** Calls `onCannotWrite` again and again while the local broker says that it cannot. Returns a function that stops it. */
export async function watchHealth(
  url: string,
  home: Home,
  onCannotWrite: (problem: string) => Promise<void>,
): Promise<() => Promise<void>> {
  const { password } = home.brokerLogin();
  const log = { warn: () => undefined };
  const nats = await dial({ servers: [url], user: SYSTEM_USER, name: SYSTEM_USER, password, log });
  let quietUntil = 0;
  const check = async (): Promise<void> => {
    const [health] = (await checkBrokerHealth(nats)).values();
    if (!health?.cannotWrite || performance.now() < quietUntil) return;
    quietUntil = performance.now() + REPORT_GAP_MS;
    await onCannotWrite(health.problem);
  };
  const timer = setInterval(() => check().catch(() => undefined), CHECK_MS);
  return () => {
    clearInterval(timer);
    return nats.close();
  };
}
