import { lookup } from 'mime-types';

const MIME_TYPE = /^[\w.+-]{1,60}\/[\w.+-]{1,100}$/;
const UNKNOWN_TYPE = 'application/octet-stream';

/** The type that was given if it says anything, or else the one that the name suggests. */
export function mediaType(fileName: string, declared: string): string {
  const given = (declared.split(';')[0] ?? '').trim().toLowerCase();
  return (
    (MIME_TYPE.test(given) && given !== UNKNOWN_TYPE && given) || lookup(fileName) || UNKNOWN_TYPE
  );
}
