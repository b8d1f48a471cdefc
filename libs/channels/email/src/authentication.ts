/** Authentication-Results, after RFC 8601. A pass proves a domain, and never a person. */

/**
 * A sender can write this header too, but a server puts its own above, and removes others under its
 * name. So only the topmost from one of `servers` counts.
 */
export function isVerified(results: string[], from: string, servers: string[]): boolean {
  const domain = from.slice(from.lastIndexOf('@') + 1);
  const believed = results.map(clausesOf).find(([first]) => servers.includes(first?.[0] ?? ''));
  const clauses = believed?.slice(1) ?? [];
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

/** The words of each clause. */
function clausesOf(header: string): string[][] {
  return withoutAsides(header.toLowerCase())
    .split(';')
    .map((clause) => clause.replace(/\s+/g, ' ').replace(/ ?= ?/g, '=').trim().split(' '));
}

/** Comments and quoted strings can hold the sender's own text, such as "; dmarc=pass". */
function withoutAsides(header: string): string {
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
