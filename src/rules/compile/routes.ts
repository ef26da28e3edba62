import { Pattern } from '../pattern.js';
import { pattern as patternText } from '../schema.js';
import { messageOf, quote, type SourceLocation } from '../source-location.js';
import { reportIssue } from './check.js';

const SYNTAX = 'Write parameters as /:id, optional parts as {/:id} and wildcards as /*rest.';

function faultIn(text: string): string | undefined {
  if (!/^\/(?!\/)/.test(text)) return 'it must start with one "/".';
  if (/\?.*=|#/.test(text)) return 'it must be a path alone. Query values go in "query".';
  if (/\/\.\.?(\/|$)/.test(text)) return 'it may not have "." or ".." segments.';
  const braced = /\/\{(\w+)\}/.exec(text);
  return braced ? `write the parameter {${braced[1]}} as :${braced[1]}.` : undefined;
}

/** The route names of all files, and the patterns that rules write in place. */
export class Routes {
  readonly #named = new Map<string, { pattern: Pattern | undefined; location: SourceLocation }>();
  readonly #parsed = new Map<string, Pattern>();

  define(name: string, given: unknown, location: SourceLocation): void {
    const first = this.#named.get(name);
    if (first)
      return location.fault(`duplicate route name ${quote(name)} (see ${first.location.place}).`);
    if (name.startsWith('/')) return location.fault('a route name may not start with "/".');
    const { data, error } = patternText.safeParse(given);
    if (error?.issues[0]) reportIssue(error.issues[0], `route ${quote(name)}`, given, location);
    this.#named.set(name, { pattern: error ? undefined : this.#parse(data, location), location });
  }

  resolve(route: string, location: SourceLocation): Pattern | undefined {
    const named = this.#named.get(route);
    if (named) return named.pattern;
    if (route.includes('/')) return this.#parse(route, location);
    const advice = ' Name it in "routes", or give a path that starts with "/".';
    return location.unknown('route', route, this.#named.keys(), advice);
  }

  byName(): Map<string, string> {
    return new Map([...this.#named].map(([name, { pattern }]) => [name, pattern?.text ?? '']));
  }

  #parse(text: string, location: SourceLocation): Pattern | undefined {
    let fault = faultIn(text);
    try {
      if (!fault && !this.#parsed.has(text)) this.#parsed.set(text, new Pattern(text));
    } catch (error) {
      fault = `${messageOf(error).replace(/: \/.*/, '')}. ${SYNTAX}`;
    }
    return fault
      ? location.fault(`bad route pattern ${quote(text)}: ${fault}`)
      : this.#parsed.get(text);
  }
}
