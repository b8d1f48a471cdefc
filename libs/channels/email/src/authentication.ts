/**
 * Reads the Authentication-Results header of RFC 8601. A pass proves a domain, and never a person.
 */

/**
 * A sender can write this header too, but a receiving server puts its own on top, and removes any
 * other that bears its name. So only the topmost header from one of `servers` counts.
 */
export function isVerified(results: string[], from: string, servers: string[]): boolean {
  const domain = from.slice(from.lastIndexOf('@') + 1);
  const trusted = results.map(clausesOf).find(([first]) => servers.includes(first?.[0] ?? ''));
  const clauses = trusted?.slice(1) ?? [];
  const dmarc = clauses.filter(
    ([result]) => result?.startsWith('dmarc=') && result !== 'dmarc=none',
  );
  if (dmarc.length > 0)
    return dmarc.every(
      (words) => words[0] === 'dmarc=pass' && words.includes(`header.from=${domain}`),
    );
  const signers = clauses
    .flatMap((words) => (words[0] === 'dkim=pass' ? words : []))
    .filter((word) => /^header\.(d=|i=@)/.test(word));
  return signers.some((word) => `.${domain}`.endsWith(`.${word.replace(/^header\.(d=|i=@)/, '')}`));
}

/** Splits a header into clauses, and each clause into words. */
function clausesOf(header: string): string[][] {
  return withoutCommentsAndQuotes(header.toLowerCase())
    .split(';')
    .map((clause) => clause.replace(/\s+/g, ' ').replace(/ ?= ?/g, '=').trim().split(' '));
}

/**
 * Removes comments and quoted strings, because they can hold the sender's own text, such as ";
 * dmarc=pass".
 */
function withoutCommentsAndQuotes(header: string): string {
  let kept = '';
  let depth = 0;
  let quoted = false;
  for (let i = 0; i < header.length; i++) {
    const character = header[i];
    if (character === '\\' && (quoted || depth > 0)) i++;
    else if (quoted) quoted = character !== '"';
    else if (character === '(') kept += depth++ === 0 ? ' ' : '';
    else if (depth > 0) depth -= Number(character === ')');
    else if (character === '"') [quoted, kept] = [true, `${kept}?`];
    else kept += character;
  }
  return kept;
}
