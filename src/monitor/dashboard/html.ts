/** Text that is already markup. Only `markup` makes one. */
class Markup {
  constructor(readonly text: string) {}
}

export type { Markup };
export type Part = Markup | string | number | false | undefined | readonly Part[];

function textOf(part: Part): string {
  if (part === false || part === undefined) return '';
  if (part instanceof Markup) return part.text;
  if (typeof part === 'object') return part.map(textOf).join('');
  return String(part).replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

export const isEmpty = (part: Part): boolean => textOf(part) === '';

/**
 * A template whose values are escaped, unless they are templates themselves. It is not named
 * `html`, because Prettier would then move white space about inside it.
 */
export const markup = (strings: TemplateStringsArray, ...parts: Part[]): Markup =>
  new Markup(strings.map((string, index) => string + textOf(parts[index])).join(''));
