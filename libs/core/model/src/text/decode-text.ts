import { WaggleError } from '../errors/waggle-error.ts';

/** Decodes UTF-8 or UTF-16, without its byte-order mark. It never guesses at a legacy code page. */
export function decodeText(bytes: Uint8Array, source: string): string {
  const encoding = detectEncoding(bytes);
  try {
    if (encoding !== 'utf-32') return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    // Reported below.
  }
  throw new WaggleError(
    'invalid_input',
    `${source} is not valid UTF-8 or UTF-16 text${encoding === 'utf-8' ? badLine(bytes) : ''}. ` +
      'Save it as UTF-8.',
  );
}

/** As `decodeText`, for a file that an editor saved: its line ends become line feeds. */
export function decodeTextFile(bytes: Uint8Array, source: string): string {
  const text = decodeText(bytes, source);
  return text.includes('\n') ? text.replaceAll('\r\n', '\n') : text.replaceAll('\r', '\n');
}

export function detectEncoding(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32' {
  const mark = Buffer.from(bytes.subarray(0, 4)).toString('hex');
  if (mark === 'fffe0000' || mark === '0000feff') return 'utf-32';
  if (mark.startsWith('fffe')) return 'utf-16le';
  if (mark.startsWith('feff')) return 'utf-16be';
  if (bytes.length % 2 !== 0) return 'utf-8';
  // With no mark, UTF-16 shows as a zero in the same half of most pairs.
  const sample = bytes.subarray(0, 4096);
  const zeros = (half: number): number =>
    sample.filter((byte, i) => byte === 0 && i % 2 === half).length / (sample.length / 2);
  if (zeros(1) > 0.6 && zeros(0) < 0.2) return 'utf-16le';
  if (zeros(0) > 0.6 && zeros(1) < 0.2) return 'utf-16be';
  return 'utf-8';
}

function badLine(bytes: Uint8Array): string {
  const lossy = new TextDecoder().decode(bytes);
  return ` (line ${lossy.slice(0, lossy.indexOf('\ufffd')).split('\n').length})`;
}
