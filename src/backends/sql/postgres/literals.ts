/** As `quote_literal` does it, so it holds whatever `standard_conforming_strings` is. */
const quote = (text: string) => `E'${text.replace(/['\\]/g, '$&$&')}'`;

function literal(value: unknown): string {
  if (value === null || value === undefined) return 'NULL';
  if (Array.isArray(value)) return `ARRAY[${value.map(literal).join()}]`;
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
    return quote(String(value));
  throw new TypeError(`forefetch: BullMQ passed a ${typeof value} to PostgreSQL.`);
}

/** A statement of BullMQ's with its parameters in place, so that it can be sent along with others. */
export function withLiterals(sql: string, values: readonly unknown[] = []): string {
  // Its comments have dashes and arrows, for which a database that is not in UTF-8 refuses it.
  const plain = sql.replace(/\P{ASCII}/gu, '?');
  if (values.length === 0) return plain;
  return plain.replace(/--.*|\$(\d+)/g, (_, index?: string) =>
    index ? literal(values[Number(index) - 1]) : '',
  );
}

export const quoteName = (name: string): string => `"${name.replaceAll('"', '""')}"`;
