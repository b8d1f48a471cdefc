import { AdapterGrant } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { settingsFromGrant } from './settings.ts';

test('an empty grant gives low trust, holds strangers, and reaches only the operator', () => {
  expect(settingsFromGrant(AdapterGrant.create())).toMatchObject({
    agent: ['user'],
    trust: 'low',
    strangers: 'hold',
  });
});

test('what a grant names replaces the default', () => {
  const grant = { agents: ['a', 'b'], trust: 'high', strangers: 'allow' };
  expect(settingsFromGrant(grant)).toMatchObject({
    agent: ['a', 'b'],
    trust: 'high',
    strangers: 'allow',
  });
});
