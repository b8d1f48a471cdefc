import { BUCKETS, Bucket, type Bus, STORAGE_FORMAT } from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import { LeaseTable } from '@waggle/protocol';

const RECHECK_MS = 500;

/**
 * Says whether every replica of dispatch and delivery reads this release's storage format. During a
 * rolling upgrade one may not, and it would silently drop steps and sessions from the records that it
 * replays. Once they all do it stays so, because an earlier release cannot start on this store.
 */
export class FormatCheck {
  private answer: Promise<boolean> | undefined;

  private constructor(private readonly tables: Bucket<LeaseTable>) {}

  static async open(bus: Bus): Promise<FormatCheck> {
    return new FormatCheck(
      await Bucket.open(bus, BUCKETS.cluster, LeaseTable, { disposable: true }),
    );
  }

  isCurrent(): Promise<boolean> {
    this.answer ??= this.check();
    return this.answer;
  }

  async require(): Promise<void> {
    if (!(await this.isCurrent())) throw upgradeInProgress();
  }

  /**
   * An earlier coordinator would take any reply to a saga's approval for a yes. It is checked apart from
   * the rest, and each time, since the bus can run without one.
   */
  async requireForApprovalSteps(): Promise<void> {
    if ((await this.isCurrent()) && (await this.isUpgraded('coordinator'))) return;
    throw new WaggleError(
      'failed_precondition',
      'A step with `approval: true` needs every replica of dispatch, delivery and the coordinator to run this release. Finish the upgrade.',
    );
  }

  private async isUpgraded(service: string): Promise<boolean> {
    const { value } = await this.tables.get(`leases.${service}`);
    return [...(value?.heartbeats.keys() ?? [])].every(
      (replica) => (value?.formats.get(replica) ?? 1) >= STORAGE_FORMAT,
    );
  }

  private async check(): Promise<boolean> {
    let isCurrent = false;
    try {
      const services = ['dispatch', 'delivery'].map((service) => this.isUpgraded(service));
      isCurrent = (await Promise.all(services)).every(Boolean);
      return isCurrent;
    } finally {
      if (!isCurrent)
        setTimeout(() => {
          this.answer = undefined;
        }, RECHECK_MS).unref();
    }
  }
}

export function upgradeInProgress(): WaggleError {
  return new WaggleError(
    'failed_precondition',
    'Questions and steps need every replica of dispatch and delivery to run this release. Finish the upgrade.',
  );
}
