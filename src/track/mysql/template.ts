// mysql2 writes values into the text, so that no two texts are alike. Texts that differ only in their
// literals and comments share a template, and so a plan.

const NAME = '`[^`]*`';
const COMMENT = String.raw`/\*(?!M?!)[^]*?\*/|(?:#|--(?=\s|$))[^\n]*`;
const NUMBER = String.raw`(?<![\w$.\x80-\uffff])(?:0x[\da-f]+|0b[01]+|\d*\.?\d+(?:e[+-]?\d+)?)(?![\w$\x80-\uffff])`;
const ESCAPED = String.raw`'[^'\\]*(?:\\[^][^'\\]*)*'|"[^"\\]*(?:\\[^][^"\\]*)*"`;
const PLAIN = `'[^']*'|"[^"]*"`;
/** The server runs what is inside, so only the marks go. */
const VERSIONED = String.raw`/\*M?!\d*|\*/(?!\*)`;

const tokens = (text: string) =>
  new RegExp(String.raw`${NAME}|(?:\b[xbn])?(?:${text})+|${COMMENT}|${VERSIONED}|${NUMBER}`, 'gi');
const TOKENS = { escaped: tokens(ESCAPED), plain: tokens(PLAIN) };
const ROW = /\((?:\?|null|default|true|false)(?:, ?(?:-?\?|null|default|true|false))+\)/gi;
const ROWS = /\(\?\)(?:, ?\(\?\))+/g;

const blank = (token: string) =>
  token.startsWith('`') ? token : /^[-#/*]/.test(token) ? ' ' : '?';

/** Undefined if its literals cannot be told from the rest. */
export function templateOf(text: string, hasEscapes = true): string | undefined {
  try {
    const template = text.replace(hasEscapes ? TOKENS.escaped : TOKENS.plain, blank);
    return /['"]/.test(template) ? undefined : template.replace(ROW, '(?)').replace(ROWS, '(?)');
  } catch {
    // A very long literal has exhausted the stack.
    return undefined;
  }
}

export const statementsOf = (template: string): string[] =>
  (template.match(/(?:`[^`]*`|[^;`]+)+/g) ?? []).map((text) => text.trim()).filter(Boolean);

/** Keywords and names in lower case, and the marks that tell a call. Quoted names keep their quotes. */
export const wordsOf = (template: string): string[] =>
  template.toLowerCase().match(/(?:`[^`]*`)+|[\w$\x80-\uffff]+|[(.?;]/g) ?? [];

export const unquoted = (word: string): string =>
  word.startsWith('`') ? word.slice(1, -1).replaceAll('``', '`') : word;
