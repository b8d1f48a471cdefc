import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT } from '../../../../test/harness/sandbox.ts';
import { testSandbox } from '../../../../test/harness/vitest.ts';
import { loadConfig, variableFor } from './load-config.ts';
import { settingKeys } from './schema.ts';

function load(text, env = {}, flags = {}) {
  const file = testSandbox().path('waggle.yaml');
  if (text !== undefined) writeFileSync(file, text);
  return loadConfig({ file, env, flags, channelDefinitions: [] });
}

test('with nothing set, it is safe: loopback, and fsync first', () => {
  expect(load(undefined)).toMatchObject({
    fsync: 0,
    retention: 30 * 86_400_000,
    http: { host: '127.0.0.1', port: 7420 },
    grpc: { host: '127.0.0.1', port: 7421 },
    delivery: { lease: 15_000, maxAttempts: 5 },
  });
  expect(load('# nothing yet\ndelivery:\n')).toEqual(load(undefined));
});

test('a flag wins over the environment, which wins over the file', () => {
  const file = 'http: {port: 1}\ngrpc: {port: 1}\nnats: {port: 1}';
  const config = load(file, { WAGGLE_GRPC_PORT: '2', WAGGLE_NATS_PORT: '2' }, { 'nats.port': '3' });
  expect([config.http.port, config.grpc.port, config.nats.port]).toEqual([1, 2, 3]);
});

test.each([
  ['delivery:\n  lease: 15', /line 2: delivery.lease must be a duration with its unit.*not "15"/],
  [
    'delivery:\n  maxAtempts: 3',
    /line 2: "delivery.maxAtempts" is not a setting.*delivery.maxAttempts/,
  ],
  ['retension: 1d', /line 1: "retension" is not a setting. Did you mean retention/],
  ['grpc: 7421', /line 1: grpc must hold `key: value` lines/],
  ['fsync: [1s]', /line 1: fsync must be always, or a duration/],
  ['fsync: 1s\nfsync: 2s', /line 2: not valid YAML/],
  ['- a', /the file must hold/],
])('the error for %j names the key or the line', (text, message) => {
  expect(() => load(text)).toThrow(message);
});

test('a bad variable or flag is named as it was typed', () => {
  expect(() => load('', { WAGGLE_FSYNC: 'never' })).toThrow(/^WAGGLE_FSYNC: fsync must be/);
  expect(() => load('', {}, { 'http.port': '99999' })).toThrow(/^--http-port: http.port must be/);
});

test('a dotted key works in the file too', () => {
  expect(load('delivery.lease: 2s').delivery.lease).toBe(2000);
});

test('a file saved on Windows reads the same', () => {
  const saved = Buffer.from('\ufeffdelivery:\r\n  lease: 2s\r\n', 'utf16le');
  expect(load(saved).delivery.lease).toBe(2000);
});

test('a secret comes from the environment or a file, stays as typed, and is never shown', () => {
  const path = testSandbox().path('password');
  writeFileSync(path, 'from-file\n');
  expect(load('nats: {password: env:PW}', { PW: 'from-env' }).nats.password).toBe('from-env');
  expect(load(`nats: {password: "file:${path}"}`).nats.password).toBe('from-file');
  expect(load('nats: {password: 0070}').nats.password).toBe('0070');
  expect(() => load('nats: {password: env:PW}')).toThrow(
    /nats.password cannot be read from env:PW/,
  );
  for (const text of [
    'operatorKey: hunter2',
    'nats: {url: "http://u:hunter2@h"}',
    'nats: {password: "hunter2',
  ]) {
    expect(() => load(text)).toThrow(
      expect.objectContaining({ message: expect.not.stringContaining('hunter2') }),
    );
  }
});

test('the manual lists every key and its variable', () => {
  const manual = readFileSync(`${ROOT}/docs/configuration.md`, 'utf8');
  for (const key of settingKeys())
    expect(manual).toContain(`| \`${key}\` | \`${variableFor(key)}\` |`);
});
