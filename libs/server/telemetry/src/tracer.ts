import { type Attributes, ROOT_CONTEXT, SpanStatusCode, trace } from '@opentelemetry/api';

/** W3C Trace Context, version 0. */
const TRACEPARENT = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;

export interface Span {
  /** The context that the message's next span continues from. */
  readonly traceparent: string;
  end(problem?: string): void;
}

export interface Tracer {
  /** Starts a new trace if `parent` is empty. */
  start(name: string, parent: string, attributes: Attributes, startMs?: number): Span;
  /** Exports what is left. */
  stop(): Promise<void>;
}

/** Undefined for anything but a valid traceparent. */
export function traceIdOf(traceparent: string): string | undefined {
  return traceparent === '' ? undefined : TRACEPARENT.exec(traceparent)?.[1];
}

/** Exports by OTLP over HTTP, if the standard OTEL_* variables name an endpoint. */
export async function startTracer(
  service: string,
  env: NodeJS.ProcessEnv,
): Promise<Tracer | undefined> {
  const endpoint = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || env.OTEL_EXPORTER_OTLP_ENDPOINT;
  if (!endpoint || env.OTEL_SDK_DISABLED === 'true') return undefined;
  const [{ OTLPTraceExporter }, resources, { BasicTracerProvider, BatchSpanProcessor }] =
    await Promise.all([
      import('@opentelemetry/exporter-trace-otlp-http'),
      import('@opentelemetry/resources'),
      import('@opentelemetry/sdk-trace-base'),
    ]);
  const provider = new BasicTracerProvider({
    resource: resources
      .detectResources({ detectors: [resources.envDetector] })
      .merge(resources.resourceFromAttributes({ 'service.name': `waggle-${service}` })),
    // Its queue is bounded, and drops spans when the collector is slow or away.
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
  });
  const tracer = provider.getTracer('waggle');

  return {
    start(name, parent, attributes, startTime) {
      const [, traceId, spanId = '', flags = ''] = TRACEPARENT.exec(parent) ?? [];
      const remote = traceId && {
        traceId,
        spanId,
        traceFlags: Number.parseInt(flags, 16),
        isRemote: true,
      };
      const context = remote ? trace.setSpanContext(ROOT_CONTEXT, remote) : ROOT_CONTEXT;
      const all = { 'messaging.system': 'waggle', ...attributes };
      const span = tracer.startSpan(name, { attributes: all, startTime }, context);
      const own = span.spanContext();
      return {
        traceparent: `00-${own.traceId}-${own.spanId}-0${own.traceFlags & 1}`,
        end(message) {
          if (message) span.setStatus({ code: SpanStatusCode.ERROR, message });
          span.end();
        },
      };
    },
    stop: () => provider.shutdown().catch(() => undefined),
  };
}
