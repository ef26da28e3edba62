import { hash } from 'node:crypto';

/**
 * The `prefix` as a plain SQL name: PostgreSQL's schema, and the start of SQLite's tables. It ends
 * in "forefetch", so that a prefix such as "public" never leads into the app's own tables.
 */
export function sqlNameOf(prefix: string): string {
  if (prefix === 'forefetch') return prefix;
  const plain = prefix
    .toLowerCase()
    .replace(/\W/g, '_')
    .replace(/^(?=\d|pg(_|$)|sqlite(_|$))/, '_')
    .slice(0, 40);
  return `${plain}${plain === prefix ? '' : `_${hash('sha256', prefix).slice(0, 8)}`}_forefetch`;
}
