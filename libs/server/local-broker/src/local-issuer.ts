import { type Issuer, newIssuer } from '@waggle/bus';
import { type Home, readIfPresent, writePrivate } from '@waggle/home';

const pathIn = (home: Home): string => home.path('broker', 'issuer');

/** The key pair that signs adapters' logins at the home's own broker. */
export function localIssuer(home: Home): Issuer {
  const [key = '', seed = ''] = readIfPresent(pathIn(home))?.split(/\s+/) ?? [];
  return { key, seed };
}

export async function ensureIssuer(home: Home): Promise<void> {
  if (localIssuer(home).seed) return;
  const { key, seed } = await newIssuer();
  writePrivate(pathIn(home), `${key}\n${seed}\n`);
}
