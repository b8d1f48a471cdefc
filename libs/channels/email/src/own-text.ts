/**
 * Takes out of a reply what its sender's mail client added: the quoted history, and a marked signature.
 * Anything that is not recognised stays, since it may be a condition that the sender wrote.
 */

/** No more is read, which is still far more than a reply of one word has before its history. */
const MOST_LINES = 20_000;
const LONGEST_ATTRIBUTION = 400;

/** A client that does not mark its quotation puts one of these above it. */
const ORIGINAL_MESSAGE =
  /^-{3,} ?(?:Original|Ursprüngliche|Message d'origine|Mensaje original)[^-]*-{3,}$/i;
const FROM_HEADER = /^\*?(?:From|Von|De|Da|Van) ?:\*? /;
const DATE_HEADER = /^\*?(?:Sent|Date|Gesendet|Datum|Envoyé|Enviado(?: el)?|Inviato|Verzonden) ?:/;
const RULE = /^[_-]{10,}$/;
const CLIENT_FOOTER =
  /^(?:Sent from my (?:iPhone|iPad|Galaxy)|Get Outlook for (?:iOS|Android)(?: ?[<[]\S+[>\]])?)$/;

/** The line that introduces a quotation, such as "On Monday, Bot <bot@example.com> wrote:". */
const ATTRIBUTION_START = /^(?:(?:On|Am|Le|El|Il|Em|Op|Den) |\d)/;
const ATTRIBUTION_END =
  /(?:@.*|wrote|schrieb.*|a écrit|escribió|ha scritto|escreveu|schreef.*|skrev.*)\s?[:：]$/;

export function ownText(text: string): string {
  const lines = text.split('\n');
  if (lines.length > MOST_LINES) return text;
  const own: string[] = [];
  let wasQuoted = false;
  for (const [i, untrimmed] of lines.entries()) {
    const line = untrimmed.trim();
    const startsHeaders =
      FROM_HEADER.test(line) &&
      lines.slice(i + 1, i + 4).some((next) => DATE_HEADER.test(next.trim()));
    if (untrimmed === '-- ' || startsHeaders || ORIGINAL_MESSAGE.test(line)) break;
    if (line.startsWith('>')) {
      if (!wasQuoted) dropAttribution(own);
      wasQuoted = true;
    } else if (line && !RULE.test(line) && !CLIENT_FOOTER.test(line)) own.push(line);
  }
  return own.join('\n');
}

/** A client may wrap the attribution over up to three lines. */
function dropAttribution(own: string[]): void {
  for (let count = 1; count <= Math.min(3, own.length); count++) {
    const text = own.slice(-count).join(' ');
    if (text.length > LONGEST_ATTRIBUTION || !ATTRIBUTION_START.test(text)) continue;
    if (ATTRIBUTION_END.test(text)) own.length -= count;
    return;
  }
}
