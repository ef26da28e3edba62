// Sequelize and others write values into the text, so that no two texts are alike. Texts that differ
// only in their literals share a template, and so a plan. Only the parser says what a text means.

export interface Template {
  key: string;
  literals: string[];
}

const IS_DML = /^\s*(select|insert|update|delete|with)\b/i;
/** Escapes, dollar quotes, comments and further statements, in which a quote may be no quote. */
const IS_TRICKY = /[\\\0]|\$(?!\d)|--|\/\*|&['"]|;\s*\S/;
const TOKEN = /"[^"]*"|'(?:[^']|'')*'|(?<![\w$.\x80-\uffff])\d+(?![\w$.\x80-\uffff])/g;
/** SQL joins two strings that only a line break parts. */
const JOINED = /\0s\s+\0s/;

/** Undefined for a text that has to be parsed as it is. `onLiteral` is given the index of each. */
export function templateOf(text: string, onLiteral?: (at: number) => void): Template | undefined {
  if (!IS_DML.test(text) || IS_TRICKY.test(text)) return undefined;
  const literals: string[] = [];
  const key = text.replace(TOKEN, (token, at: number) => {
    if (token.startsWith('"')) return token;
    onLiteral?.(at);
    const isText = token.startsWith("'");
    literals.push(isText ? token.slice(1, -1).replaceAll("''", "'") : token);
    return isText ? '\0s' : '\0n';
  });
  return literals.length > 0 && !JOINED.test(key) ? { key, literals } : undefined;
}

/** The number of each literal, by the byte at which the parser places it. */
export function literalsByLocation(text: string): Map<number, number> {
  const found = new Map<number, number>();
  let [index, bytes] = [0, 0];
  templateOf(text, (at) => {
    bytes += Buffer.byteLength(text.slice(index, at));
    index = at;
    found.set(bytes, found.size);
  });
  return found;
}
