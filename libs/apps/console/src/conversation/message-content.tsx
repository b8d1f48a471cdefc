import type { ApiMessage } from '@waggle/api';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { Json } from '../components/display.tsx';
import { size } from '../format.ts';

const FOLDED_LENGTH = 3000;
const SHOWN_IMAGE = /^image\/(png|jpeg|gif|webp|avif)$/;

/** Shows what a message's sender wrote and attached. A long text is folded. */
export function MessageContent({ of }: { of: ApiMessage }): JSX.Element {
  const { subject, body, context, attachments } = of;
  const [unfolded, setUnfolded] = useState(false);
  const isFolded = !unfolded && body.length > FOLDED_LENGTH;
  return (
    <>
      {subject && <p class="text subject">{subject}</p>}
      <p class="text">{isFolded ? `${body.slice(0, FOLDED_LENGTH)}…` : body.trimEnd()}</p>
      {isFolded && (
        <button type="button" onClick={() => setUnfolded(true)}>
          Show all {size(body.length)}
        </button>
      )}
      {attachments.map(({ id, url, fileName, mimeType, sizeBytes }) => (
        <a class="file" key={id} href={url} download={fileName}>
          {SHOWN_IMAGE.test(mimeType) && <img src={url} alt="" loading="lazy" />}
          {fileName} · {size(sizeBytes)}
        </a>
      ))}
      {Object.keys(context).length > 0 && <Json label="Context" of={context} />}
    </>
  );
}
