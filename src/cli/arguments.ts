import { InvalidArgumentError, Option } from 'commander';
import { toMilliseconds } from '../config/units.js';

export const APP_HELP = 'JavaScript or TypeScript module that exports or starts the app';

export const rulesOption = (): Option =>
  new Option(
    '--rules <path>',
    'rule file or folder (default: PREFETCH_RULES, or ./rules)',
  ).conflicts('app');

export const noRulesIn = (place: string): Error =>
  new Error(`No rules found in ${place}. Name their place with --rules, or run "forefetch init".`);

export function positiveInteger(text: string): number {
  if (/^[1-9]\d{0,5}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Expected a whole number from 1 to 999999.');
}

/** Gathers the values of an option that may be repeated. */
export function repeated(text: string, earlier: string[] = []): string[] {
  if (text.trim() === '') throw new InvalidArgumentError('It must not be empty.');
  return [...earlier, text];
}

/** In milliseconds. */
export function duration(text: string): number {
  const ms = toMilliseconds(text);
  if (ms <= toMilliseconds('1d')) return ms;
  throw new InvalidArgumentError('Expected a duration up to 1d, such as 250ms or 30s.');
}

function nameAndValue(text: string): [name: string, value: string] {
  const [, name, value = ''] = /^([\w!#$%&'*+.^`|~-]+):(.*)$/.exec(text) ?? [];
  if (name) return [name.toLowerCase(), value.trim()];
  throw new InvalidArgumentError('Expected "name: value", such as "Accept-Language: de".');
}

/** Gathers repeated `--header "name: value"` options. */
export function header(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [name, value] = nameAndValue(text);
  return { ...earlier, [name]: value };
}

/** As `header`, but a name that comes again keeps all its values. */
export function headerLines(text: string, earlier: [string, string][] = []): [string, string][] {
  return [...earlier, nameAndValue(text)];
}
