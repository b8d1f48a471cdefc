import { spawnSync } from 'node:child_process';
import { readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  environmentOf,
  KUBERNETES as FOLDER,
  hasKustomize,
  renderKustomization,
} from '../harness/kustomize.ts';
import { ROOT } from '../harness/sandbox.ts';
import { need, testSandbox } from '../harness/vitest.ts';

const VARIANTS = ['base', ...readdirSync(`${FOLDER}/overlays`).map((name) => `overlays/${name}`)];

/** The keys of waggle-secrets that each workload may read. */
const SECRETS = {
  coordinator: ['COORDINATOR_PASSWORD', 'MONITOR_TOKEN'],
  ingest: ['INGEST_PASSWORD', 'MONITOR_TOKEN'],
  gateway: [
    'DOORKEEPER_PASSWORD',
    'GATEWAY_PASSWORD',
    'ISSUER_SEED',
    'MONITOR_TOKEN',
    'OPERATOR_KEY',
    'REDIS_PASSWORD',
  ],
  dispatch: ['DISPATCH_PASSWORD', 'MONITOR_TOKEN', 'REDIS_PASSWORD'],
  delivery: ['DELIVERY_PASSWORD', 'MONITOR_TOKEN'],
  backup: ['BACKUP_PASSWORD'],
  restore: ['BACKUP_PASSWORD'],
  redis: ['REDIS_PASSWORD'],
  nats: [
    'BACKUP',
    'COORDINATOR',
    'DELIVERY',
    'DISPATCH',
    'DOORKEEPER',
    'GATEWAY',
    'INGEST',
    'ROUTE',
  ]
    .map((user) => `${user}_PASSWORD`)
    .concat('ISSUER_KEY')
    .sort(),
};

beforeEach((context) => void need(context, hasKustomize, 'the kustomize binary'));

const render = (variant) => renderKustomization(resolve(FOLDER, variant));
const environment = (variant, { container }) => environmentOf(render(variant), container);
const all = (variant, ...kinds) => render(variant).filter(({ kind }) => kinds.includes(kind));
const names = (objects) => objects.map(({ metadata }) => metadata.name);

/** Each workload's pod, with its one container. */
const pods = (variant) =>
  all(variant, 'Deployment', 'StatefulSet', 'CronJob').map(({ metadata, spec: outer }) => {
    const spec = outer.jobTemplate?.spec ?? outer;
    const pod = spec.template.spec;
    expect([...pod.containers, ...(pod.initContainers ?? [])]).toHaveLength(1);
    const { labels } = spec.template.metadata;
    return { name: metadata.name, workload: spec, labels, pod, container: pod.containers[0] };
  });

const selects = ({ matchLabels = {}, matchExpressions = [] }, { labels }) =>
  Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
  matchExpressions.every(({ key, operator, values }) => {
    expect(operator).toBe('In');
    return values.includes(labels[key]);
  });

const selected = (variant, selector) => pods(variant).filter((pod) => selects(selector, pod));
const podNamed = (variant, name) => pods(variant).find((pod) => pod.name === name);
const portNames = ({ container }) => container.ports.map(({ name }) => name);

const modelPath = ({ apiVersion, kind }) =>
  `${apiVersion.startsWith('keda.sh/') ? '@kubernetes-models/keda' : 'kubernetes-models'}/${apiVersion}/${kind}`;

async function validate(object) {
  const models = await import(modelPath(object));
  new models[object.kind](object).validate();
}

/** The schemas let unknown fields through. The compiler, given the same models' types, does not. */
function typeErrors(objects) {
  const sandbox = testSandbox();
  const literals = objects.map(
    (object) =>
      `(${JSON.stringify(object, null, 1)}) satisfies import('${modelPath(object)}').I${object.kind};`,
  );
  writeFileSync(sandbox.path('objects.ts'), literals.join('\n'));
  symlinkSync(`${ROOT}/node_modules`, sandbox.path('node_modules'));
  const flags = ['--noEmit', '--skipLibCheck', '--module', 'preserve', 'objects.ts'];
  const { status, stdout } = spawnSync(`${ROOT}/node_modules/.bin/tsc`, flags, {
    cwd: sandbox.folder,
    encoding: 'utf8',
  });
  return status === 0 ? undefined : stdout;
}

function doctoredGateway(change) {
  const gateway = all('base', 'Deployment').find(({ metadata }) => metadata.name === 'gateway');
  const copy = structuredClone(gateway);
  change(copy.spec.template.spec.containers[0]);
  return copy;
}

test('a value of the wrong type is refused', async () => {
  const doctored = doctoredGateway(({ ports }) => Object.assign(ports[0], { containerPort: 'x' }));
  await expect(validate(doctored)).rejects.toThrow(/containerPort must be integer/);
});

test('a misspelt field is refused', () => {
  const doctored = doctoredGateway(({ livenessProbe }) =>
    Object.assign(livenessProbe, { periodSecond: 1 }),
  );
  expect(typeErrors([doctored])).toMatch(/periodSecond\b.*does not exist/);
});

describe.each(VARIANTS)('%s', (variant) => {
  // A Job's selector is made by Kubernetes, and it serves nothing that could be probed.
  const lasting = () => pods(variant).filter(({ name }) => name !== 'restore');
  const running = () => lasting().filter(({ workload }) => workload.replicas !== 0);

  test('every object fits its schema, and has no unknown field', async () => {
    for (const object of render(variant)) await validate(object);
    expect(typeErrors(render(variant))).toBeUndefined();
  });

  test('every pod meets the restricted profile, which its namespace enforces', () => {
    const [{ metadata: namespace }] = all(variant, 'Namespace');
    expect(namespace.labels['pod-security.kubernetes.io/enforce']).toBe('restricted');
    for (const { kind, metadata } of render(variant))
      if (kind !== 'Namespace') expect(metadata.namespace, metadata.name).toBe(namespace.name);
    for (const { name, pod, container } of pods(variant)) {
      expect(pod, name).toMatchObject({
        automountServiceAccountToken: false,
        enableServiceLinks: false,
        securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
      });
      expect(pod.securityContext.runAsUser, name).toBeGreaterThan(0);
      expect(container.securityContext, name).toEqual({
        allowPrivilegeEscalation: false,
        readOnlyRootFilesystem: true,
        capabilities: { drop: ['ALL'] },
      });
      expect(JSON.stringify(pod), name).not.toMatch(/"host(Network|PID|IPC|Path|Port)"/);
    }
  });

  test('every running workload has probes on real ports, resources and one budget', () => {
    for (const pod of running()) {
      const { startupProbe, livenessProbe, readinessProbe, resources } = pod.container;
      for (const { exec, httpGet, tcpSocket } of [startupProbe, livenessProbe, readinessProbe])
        if (!exec) expect(portNames(pod), pod.name).toContain((httpGet ?? tcpSocket).port);
      expect(resources, pod.name).toMatchObject({
        requests: { cpu: expect.any(String), memory: expect.any(String) },
        limits: { memory: expect.any(String) },
      });
      const budgets = all(variant, 'PodDisruptionBudget');
      expect(names(budgets.filter(({ spec }) => selects(spec.selector, pod)))).toEqual([pod.name]);
    }
  });

  test('each workload and Service selects its own pods, on ports that they have', () => {
    for (const { name, workload } of lasting())
      expect(selected(variant, workload.selector)).toMatchObject([{ name }]);
    for (const { metadata, spec } of all(variant, 'Service')) {
      const found = selected(variant, { matchLabels: spec.selector });
      expect(found).toMatchObject([{ name: metadata.name }]);
      for (const { targetPort } of spec.ports) expect(portNames(found[0])).toContain(targetPort);
    }
  });

  test('no secret is included, and each pod reads only those that it needs', () => {
    expect(all(variant, 'Secret')).toEqual([]);
    for (const pod of pods(variant)) {
      const read = Object.values(environment(variant, pod)).flatMap((v) => v.secretKeyRef ?? []);
      expect(read.map(({ name, key }) => `${name}/${key}`).sort()).toEqual(
        SECRETS[pod.name].map((key) => `waggle-secrets/${key}`),
      );
      const whole = (pod.container.envFrom ?? []).flatMap(({ secretRef }) => secretRef?.name ?? []);
      expect(whole).toEqual(['ingest', 'delivery'].includes(pod.name) ? ['waggle-channels'] : []);
    }
  });

  test('every mount has a volume, and every file that a setting names is under one', () => {
    for (const { name, workload, pod, container } of pods(variant)) {
      const mounts = container.volumeMounts ?? [];
      const volumes = (pod.volumes ?? []).map((volume) => volume.name);
      expect(mounts.map((mount) => mount.name).sort()).toEqual(
        [...volumes, ...names(workload.volumeClaimTemplates ?? [])].sort(),
      );
      for (const { value } of container.env.filter(({ value }) => value?.startsWith('/')))
        expect(
          mounts.some(({ mountPath }) => value.startsWith(`${mountPath}/`)),
          `${name}: ${value}`,
        ).toBe(true);
    }
  });

  test("each service has one autoscaler, and Node's heap fits its memory limit", () => {
    const scalers = all(variant, 'HorizontalPodAutoscaler', 'ScaledObject');
    const services = selected(variant, { matchLabels: { 'app.kubernetes.io/name': 'waggle' } });
    expect(scalers.map(({ spec }) => spec.scaleTargetRef.name).sort()).toEqual(
      services.map(({ name }) => name).sort(),
    );
    for (const { spec } of scalers.filter(({ spec }) => spec.scaleTargetRef.name !== 'gateway'))
      expect(spec.maxReplicas ?? spec.maxReplicaCount).toBe(8);
    for (const pod of services) {
      // A count here would undo the autoscaler's at each apply.
      expect(pod.workload.replicas).toBeUndefined();
      const [, heap] = environment(variant, pod).NODE_OPTIONS.match(/--max-old-space-size=(\d+)/);
      const [, limit] = pod.container.resources.limits.memory.match(/^(\d+)Mi$/);
      expect(Number(heap)).toBeLessThan(Number(limit));
    }
  });

  test('traffic is denied by default, and only the needed paths between pods are open', () => {
    const policies = all(variant, 'NetworkPolicy').map(({ spec }) => spec);
    expect(policies).toContainEqual({ podSelector: {}, policyTypes: ['Ingress', 'Egress'] });
    for (const { podSelector } of policies) expect(selected(variant, podSelector)).not.toEqual([]);

    const everyPod = pods(variant);
    const opens = (pod, direction, peer, port) =>
      policies
        .filter(({ podSelector }) => selects(podSelector, pod))
        .flatMap((policy) => policy[direction] ?? [])
        .filter(({ ports }) => ports?.some((open) => open.port === port) ?? true)
        .some(
          (rule) =>
            (rule.from ?? rule.to)?.some(
              (side) => !side.namespaceSelector && selects(side.podSelector, peer),
            ) ?? true,
        );
    const paths = everyPod.flatMap((to) =>
      (to.container.ports ?? []).flatMap(({ containerPort: port }) =>
        everyPod
          .filter((from) => opens(from, 'egress', to, port) && opens(to, 'ingress', from, port))
          .map((from) => `${from.name} > ${to.name}:${port}`),
      ),
    );
    const needed = [
      ...['backup', 'coordinator', 'delivery', 'dispatch', 'gateway', 'ingest', 'restore'].map(
        (name) => `${name} > nats:4222`,
      ),
      ...['dispatch', 'gateway'].map((name) => `${name} > redis:6379`),
      'nats > nats:6222',
    ];
    expect(paths.sort()).toEqual(variant === 'overlays/external' ? [] : needed.sort());
  });

  test('the restore runs only when asked, once, and reaches NATS as the backup pod does', () => {
    expect(all(variant, 'CronJob')).toMatchObject([{ spec: { suspend: true } }]);
    const [backup, restore] = ['backup', 'restore'].map((name) => podNamed(variant, name));
    expect(restore).toMatchObject({
      workload: { backoffLimit: 0 },
      pod: { restartPolicy: 'Never' },
    });
    expect(environment(variant, restore)).toMatchObject(environment(variant, backup));
    expect(restore.pod.securityContext).toEqual(backup.pod.securityContext);
    expect(restore.pod.volumes).toEqual(expect.arrayContaining(backup.pod.volumes ?? []));
    const policiesOf = (pod) =>
      names(all(variant, 'NetworkPolicy').filter(({ spec }) => selects(spec.podSelector, pod)));
    expect(policiesOf(restore)).toEqual(policiesOf(backup));
  });

  test("a user's overlay gives the restore its image and settings, and can stop every service", async () => {
    const { folder } = testSandbox();
    const from = (path) => relative(folder, `${FOLDER}/${path}`);
    const overlay = {
      namespace: 'waggle',
      resources: [from(variant)],
      components: [...(variant === 'overlays/keda' ? [] : ['keda']), 'stopped'].map((name) =>
        from(`components/${name}`),
      ),
      images: [{ name: 'waggle', newName: 'registry.example.com/waggle', newTag: '1' }],
      configMapGenerator: [
        { name: 'waggle-config', behavior: 'merge', literals: ['WAGGLE_NATS_REPLICAS=5'] },
      ],
    };
    writeFileSync(`${folder}/kustomization.yaml`, JSON.stringify(overlay));
    for (const object of render(folder)) await validate(object);

    const restore = podNamed(folder, 'restore');
    expect(restore.container.image).toBe('registry.example.com/waggle:1');
    expect(environment(folder, restore).WAGGLE_NATS_REPLICAS).toBe('5');
    const stopped = pods(folder).filter(({ workload }) => workload.replicas === 0);
    expect(stopped.map(({ name }) => name).sort()).toEqual([
      'backup',
      'coordinator',
      'delivery',
      'dispatch',
      'gateway',
      'ingest',
    ]);
    // An autoscaler leaves a Deployment at zero alone only while its own minimum is above zero.
    for (const { spec } of all(folder, 'HorizontalPodAutoscaler'))
      expect(spec.minReplicas).toBeGreaterThan(0);
    const paused = { metadata: { annotations: { 'autoscaling.keda.sh/paused-replicas': '0' } } };
    expect(all(folder, 'ScaledObject')).toMatchObject([paused, paused]);
  });
});

test('NATS is given every variable that its configuration reads', () => {
  const nats = podNamed('base', 'nats');
  const [{ configMap }] = nats.pod.volumes;
  const { data } = all('base', 'ConfigMap').find((map) => map.metadata.name === configMap.name);
  const text = Object.values(data).join('\n').replace(/#.*/g, '');
  const variables = [...text.matchAll(/:\s*\$([A-Z_]+)/g)].map(([, name]) => name);
  expect(variables).toContain('ROUTES');
  expect(Object.keys(environment('base', nats))).toEqual(expect.arrayContaining(variables));
});

test('the services and the routes name every NATS pod', () => {
  const nats = podNamed('base', 'nats');
  const { replicas, serviceName } = nats.workload;
  const hosts = Array.from({ length: replicas }, (_, n) => `nats-${n}.${serviceName}`);
  expect(environment('base', podNamed('base', 'delivery'))).toMatchObject({
    WAGGLE_NATS_URL: hosts.map((host) => `nats://${host}:4222`).join(','),
    WAGGLE_NATS_REPLICAS: String(replicas),
  });
  const variables = environment('base', nats);
  expect(JSON.parse(variables.ROUTES)).toEqual(
    hosts.map((host) => `nats://route:$(ROUTE_PASSWORD)@${host}:6222`),
  );
  // Kubernetes expands only the variables that come earlier.
  const order = Object.keys(variables);
  expect(order.indexOf('ROUTE_PASSWORD')).toBeLessThan(order.indexOf('ROUTES'));
});

test('the external overlay runs no NATS or Redis, and reaches both over TLS', () => {
  const variant = 'overlays/external';
  for (const pod of pods(variant)) {
    expect(pod.container.image).toBe('waggle');
    expect(environment(variant, pod).WAGGLE_NATS_URL).toMatch(/^tls:/);
  }
  for (const name of ['gateway', 'dispatch'])
    expect(environment(variant, podNamed(variant, name)).WAGGLE_REDIS_URL).toMatch(/^rediss:/);
});

test('the keda overlay scales dispatch and delivery on their own backlog and on CPU', () => {
  const scalers = all('overlays/keda', 'ScaledObject');
  expect(names(scalers).sort()).toEqual(['delivery', 'dispatch']);
  for (const { spec } of scalers) {
    const query = expect.stringContaining(`component="${spec.scaleTargetRef.name}"`);
    expect(spec.triggers).toMatchObject([
      { type: 'prometheus', metadata: { query, serverAddress: expect.any(String) } },
      { type: 'cpu' },
    ]);
  }
});

test('the tls overlay gives the certificate and its key to the gateway alone', () => {
  const holders = pods('overlays/tls').filter(({ pod }) => pod.volumes?.some((v) => v.secret));
  expect(holders).toMatchObject([{ name: 'gateway' }]);
  expect(environment('overlays/tls', holders[0])).toMatchObject({
    WAGGLE_TLS_CERT: expect.stringMatching(/tls\.crt$/),
    WAGGLE_TLS_KEY: expect.stringMatching(/tls\.key$/),
  });
});
