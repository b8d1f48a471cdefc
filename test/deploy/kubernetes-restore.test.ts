import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { parseArgsStringToArgv } from 'string-argv';
import { beforeEach, expect, test } from 'vitest';
import { makeCertificate } from '../harness/certificate.ts';
import { Cluster } from '../harness/cluster.ts';
import {
  environmentOf,
  hasKustomize,
  KUBERNETES,
  renderKustomization,
} from '../harness/kustomize.ts';
import { passwordOf } from '../harness/nats-cluster.ts';
import { canRunPods, Pod } from '../harness/pod.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { need, testSandbox } from '../harness/vitest.ts';

const MANUAL = readFileSync(`${ROOT}/docs/kubernetes.md`, 'utf8');
const documented = (pattern) => parseArgsStringToArgv(pattern.exec(MANUAL)[1]);
const BACK_UP = documented(/exec deployment\/backup -- (.*) > waggle.backup/);
const UPLOAD = documented(/exec -i job\/restore -- (.*) < waggle.backup/);
const SECRET = { BACKUP_PASSWORD: passwordOf('backup'), OPERATOR_KEY: `wgl_${'5'.repeat(48)}` };
/** Each partition is five streams, and each stream waits for an election. */
const SMALL = { WAGGLE_PARTITIONS: '2' };

beforeEach((context) => {
  need(context, hasKustomize, 'the kustomize binary');
  need(context, canRunPods, 'Linux, with the right to make a mount namespace');
});

/** Three empty brokers. For the external overlay they also speak TLS, with an authority of their own. */
async function install(variant) {
  const sandbox = testSandbox();
  const cluster = await Cluster.replicated(sandbox, {
    ...SMALL,
    WAGGLE_OPERATOR_KEY: SECRET.OPERATOR_KEY,
  });
  cluster.home.saveKey('user', SECRET.OPERATOR_KEY);
  const { cert, key } = await makeCertificate(sandbox, 'nats');
  if (variant === 'overlays/external') {
    const tls = `\ntls: { cert_file: "${cert}", key_file: "${key}" }\nallow_non_tls: true\n`;
    for (const n of [1, 2, 3]) appendFileSync(sandbox.path(`nats-${n}.conf`), tls);
    await Promise.all(cluster.nodes.map((node) => node.restart()));
    cluster.env.WAGGLE_NATS_CA = cert;
  }
  const brokers = cluster.nodes.map(({ port }) => `127.0.0.1:${port}`);
  const configMaps = { 'waggle-ca': { 'nats.pem': readFileSync(cert, 'utf8') } };
  return { cluster, pod: (name) => podOf(sandbox, variant, name, { brokers, configMaps }) };
}

/** The rendered pod. Only the brokers' addresses are replaced, and the Secret is filled in. */
function podOf(sandbox, variant, name, { brokers = [], configMaps = {}, overrides = {} }) {
  const objects = renderKustomization(`${KUBERNETES}/${variant}`);
  const { spec } = objects.find(({ metadata }) => metadata.name === name);
  const pod = (spec.jobTemplate?.spec ?? spec).template.spec;
  const env = environmentOf(objects, pod.containers[0]);
  for (const [variable, { secretKeyRef }] of Object.entries(env))
    if (secretKeyRef) env[variable] = SECRET[secretKeyRef.key];
  const { protocol } = new URL(env.WAGGLE_NATS_URL.split(',')[0]);
  env.WAGGLE_NATS_URL = brokers.map((broker) => `${protocol}//${broker}`).join();
  return new Pod(sandbox, pod, { ...env, ...overrides }, configMaps);
}

async function runJob(pod, file) {
  const job = pod.start();
  await job.says(/Waiting for the backup/);
  expect(await pod.exec(UPLOAD, { from: file }).done).toMatchObject({ code: 0 });
  return job.done;
}

async function fill(waggle) {
  await waggle.addAgents('bob');
  for (const body of ['one', 'two', 'three'])
    await until('it is acknowledged', () =>
      waggle.as('user').bus.send({ to: ['bob'], body, idempotencyKey: body }),
    );
  return (await waggle.inboxOf('bob', 3)).map(({ id }) => id);
}

/** Starts the services, and uses bob's old key and the Secret's operator key. */
async function expectRestored(cluster, source, ids) {
  await cluster.launch();
  cluster.home.saveKey('bob', source.home.readKey('bob'));
  expect((await cluster.inboxOf('bob', 3)).map(({ id }) => id)).toEqual(ids);
  await until('it is acknowledged', () =>
    cluster.as('user').bus.send({ to: ['bob'], body: 'four', idempotencyKey: 'four' }),
  );
  await cluster.inboxOf('bob', 4);
  expect(cluster.complaints()).toEqual([]);
}

const RESTORED = { code: 0, stdout: expect.stringContaining('Restored the backup') };

test("a pod runs as its user, with no capability, and can write only to the pod's volume", async () => {
  const script = `id -u; grep CapEff /proc/self/status
    for folder in / /tmp /app "$HOME/.waggle" /restore; do [ ! -w "$folder" ] || echo "$folder"; done`;
  const pod = podOf(testSandbox(), 'base', 'restore', {});
  const { stdout, stderr } = await pod.exec(['sh', '-c', script]).done;
  expect(stdout, stderr).toMatch(/^1000\nCapEff:\s+0+\n\/restore\n$/);
});

test('the Job gives up when nothing is uploaded', async () => {
  const pod = podOf(testSandbox(), 'base', 'restore', { overrides: { UPLOAD_WAIT_SECONDS: '1' } });
  expect(await pod.start().done).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Nothing was uploaded'),
  });
});

test.each(['base', 'overlays/external'])(
  'in %s, the Job restores what the backup pod wrote',
  async (variant) => {
    const source = await install(variant);
    const ids = await fill(await source.cluster.launch());
    const file = testSandbox().path('waggle.backup');
    const backup = await source.pod('backup').exec(BACK_UP, { to: file }).done;
    expect(backup.code, backup.stderr).toBe(0);
    const replicas = Object.values(source.cluster.replicas).flat();
    await Promise.all([...replicas, ...source.cluster.nodes].map(({ child }) => child.kill()));

    const target = await install(variant);
    expect(await runJob(target.pod('restore'), file)).toMatchObject(RESTORED);
    await expectRestored(target.cluster, source.cluster, ids);
  },
  300_000,
);

test("a second Job follows a broken upload, with a backup that has another installation's keys", async () => {
  const source = await SingleProcess.start(testSandbox(), SMALL);
  const ids = await fill(source);
  const [whole, part] = ['whole', 'part'].map((name) => source.sandbox.path(name));
  expect((await source.json(['backup', whole])).keys).toBe(2);
  writeFileSync(part, readFileSync(whole).subarray(0, -100));

  const { cluster, pod } = await install('base');
  expect(await runJob(pod('restore'), part)).toMatchObject({
    code: expect.toBeOneOf([1, 2]),
    stderr: expect.stringContaining('backup'),
  });
  expect(await runJob(pod('restore'), whole)).toMatchObject(RESTORED);
  const again = await runJob(pod('restore'), whole);
  expect(again).toMatchObject({ code: 1, stderr: expect.stringContaining('never overwrites') });
  await expectRestored(cluster, source, ids);

  cluster.home.saveKey('former', source.home.readKey('user'));
  await expect(cluster.as('former').operator.diagnose()).rejects.toMatchObject({
    code: 'unauthenticated',
  });
}, 300_000);
