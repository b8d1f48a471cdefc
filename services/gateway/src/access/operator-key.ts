import { type Directory, hashKey, newKey } from '@waggle/directory';
import type { Home } from '@waggle/home';
import { OPERATOR } from '@waggle/model';
import { Role } from '@waggle/protocol';

/**
 * Creates the operator on a new store. A configured key always becomes the operator's, which is also
 * how a lost one is replaced. Otherwise the key is made here and saved in the home first, so that a
 * crash cannot leave an operator whose key nobody has.
 */
export async function ensureOperator(
  directory: Directory,
  home: Home,
  configured: string | undefined,
): Promise<void> {
  if (directory.byHandle(OPERATOR) && !configured) return;
  const key = configured ?? home.saveKeyOnce(OPERATOR, newKey());
  const operator = await directory.add({
    handle: OPERATOR,
    role: Role.OWNER,
    owner: OPERATOR,
    keyHash: hashKey(key),
  });
  if (operator.keyHash === hashKey(key)) return;
  if (configured) await directory.update(operator, { keyHash: hashKey(key) });
  else home.removeKey(OPERATOR);
}
