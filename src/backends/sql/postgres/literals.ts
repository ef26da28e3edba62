/** As `quote_literal` does it, so it holds whatever `standard_conforming_strings` is. */
const quote = (text: string) => `E'${text.replace(/['\\]/g, '$&$&')}'`;

function literal(value: unknown): string {
  if (value === null || value === undefined) return 'NULL';
  if (Array.isArray(value)) return `ARRAY[${value.map(literal).join()}]`;
  if (['string', 'number', 'boolean'].includes(typeof value)) return quote(String(value as string));
  throw new TypeError(`forefetch: BullMQ passed a ${typeof value} to PostgreSQL.`);
}

/** A statement of BullMQ's with its parameters in place, so that it can be sent along with others. */
export const withLiterals = (sql: string, values: readonly unknown[] = []): string =>
  values.length === 0
    ? sql
    : sql.replace(/--.*|\$(\d+)/g, (_, index?: string) =>
        index ? literal(values[Number(index) - 1]) : '',
      );

export const quoteName = (name: string): string => `"${name.replaceAll('"', '""')}"`;
