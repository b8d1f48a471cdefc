import type { Attributes, Histogram } from '@opentelemetry/api';
import { PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';

export type Sample = readonly [value: number, labels?: Attributes];

const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600];

/** Keeps only what was last observed, so that a partition's series go when it moves. */
class ScrapeReader extends MetricReader {
  protected override async onForceFlush(): Promise<void> {}
  protected override async onShutdown(): Promise<void> {}
}

/** A process's metrics. Counts are plain numbers until they are scraped, to spare the hot path. */
export class Metrics {
  private readonly reader = new ScrapeReader({
    // DELTA for gauges: under CUMULATIVE the SDK repeats a series that is no longer observed.
    aggregationTemporalitySelector: (type) => (type === 'OBSERVABLE_GAUGE' ? 0 : 1),
  });
  private readonly meter = new MeterProvider({ readers: [this.reader] }).getMeter('waggle');
  private readonly serializer = new PrometheusSerializer('', false, undefined, true, true);

  /** Returns a function that adds to the counter. The `known` values of the label start at 0, so that rates work. */
  counter(
    name: string,
    help: string,
    label: string,
    known: string[],
  ): (value: string, by?: number) => void {
    const counts = new Map(known.map((value) => [value, 0]));
    this.meter.createObservableCounter(name, { description: help }).addCallback((result) => {
      for (const [value, count] of counts) result.observe(count, { [label]: value });
    });
    return (value, by = 1) => void counts.set(value, (counts.get(value) ?? 0) + by);
  }

  /** Returns a function that stops the reporting. Several callers may report under one name. */
  gauge(name: string, help: string, read: () => Sample[] | Promise<Sample[]>): () => void {
    const gauge = this.meter.createObservableGauge(name, { description: help });
    const observe: Parameters<typeof gauge.addCallback>[0] = async (result) => {
      for (const [value, labels] of await read()) result.observe(value, labels);
    };
    gauge.addCallback(observe);
    return () => gauge.removeCallback(observe);
  }

  /** A histogram of durations in seconds. */
  histogram(name: string, help: string): Histogram {
    return this.meter.createHistogram(name, {
      description: help,
      advice: { explicitBucketBoundaries: SECONDS },
    });
  }

  /** Every metric, in Prometheus's text format. */
  async scrape(): Promise<string> {
    const { resourceMetrics } = await this.reader.collect({ timeoutMillis: 3000 });
    return this.serializer.serialize(resourceMetrics);
  }
}
