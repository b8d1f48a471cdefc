import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { ROOT } from '../harness/sandbox.ts';

const { services } = parse(readFileSync(`${ROOT}/docker-compose.yml`, 'utf8'), { merge: true });
const names = Object.keys(services);
const ours = names.filter((name) => !/^(nats|redis):/.test(services[name].image));

function dependenciesOf(name) {
  const { depends_on: declared = [] } = services[name];
  const direct = Array.isArray(declared) ? declared : Object.keys(declared);
  return direct.flatMap((dependency) => [dependency, ...dependenciesOf(dependency)]);
}

test('one service builds the image, and `up` starts that service', () => {
  expect(names.filter((name) => services[name].build)).toEqual(['secrets']);
  expect(services.secrets.profiles).toBeUndefined();
});

test.each(ours)('%s runs the built image, after the build, and never pulls it', (name) => {
  expect(services[name]).toMatchObject({ image: 'localhost/waggle', pull_policy: 'never' });
  // Compose builds only for the service that it is asked to run, and for that one's dependencies.
  expect([name, ...dependenciesOf(name)]).toContain('secrets');
});
