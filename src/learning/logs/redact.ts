import { isSecretName } from '../model/secrets.js';

const SHOWN = 200;

const SECRET_VALUE =
  /eyJ[\w-]{8}|(@|%40)[\w-]+\.[a-z]|(?=[\w-]{0,64}\d)[a-z\d]{20}|[\da-f]{8}-[\da-f]{4}-/i;

/** A token, a long random id or a mail address. */
export const looksSecret = (text: string): boolean => SECRET_VALUE.test(text);

/** The start of a line: enough to see its format, without what may be private in it. */
export function exampleOf(line: string): string {
  const text = line
    .slice(0, SHOWN * 5)
    .replace(/\b(Bearer|Basic) [^\s"]+/gi, '$1 …')
    .replace(/(?<=\/\/)[^\s/@"]+@/g, '…@')
    .replace(/([?&][^\s=&"]+=)[^\s&"]+/g, '$1…')
    .replace(
      /([\w-]+)(\\?"? ?[:=] ?\[?\\?"?)(?:(?<=")[^"]+|[^\s"&{[]+)/g,
      (all, name: string, mark: string) => (isSecretName(name) ? `${name}${mark}…` : all),
    )
    .replace(/[\w.+%@~-]{6,}/g, (word) => (looksSecret(word) ? '…' : word));
  return text.length > SHOWN ? `${text.slice(0, SHOWN)}…` : text;
}
