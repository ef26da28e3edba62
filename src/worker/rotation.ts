// Some auth replaces a single-use token on every request. A prefetch would spend the client's token,
// and the new one would go to nobody.
import type { OutgoingHttpHeaders } from 'node:http';
import { cookieChanges } from '../http/cookies.js';
import { credentialsOf, describeName, type NameOptions } from '../entries/credentials.js';
import { kindOf } from '../entries/header-kinds.js';
import type { Notes } from '../entries/notes.js';
import { PREFERENCE } from '../entries/owner.js';
import type { Problems } from '../events/problems.js';
import { isNamedLikeCredential } from '../monitor/ignorable.js';

const TOPIC = 'rotated credentials';
/** The note outlives the process that renews it by this long, so a mended app starts afresh. */
const NOTE_MS = 4000;
const MAX_NAMES = 20;

/** As in `X-New-Token` or `X-Renewed-Access-Token`, whatever header the old one came in. */
const NEW_TOKEN = /(^|-)(new|next|renewed|refreshed|rotated)-(\w+-)?token$/;

const bare = (value: string) => value.replace(/^\w+ +/, '');

/** The names of the request's credentials to which the response gives another value. */
function replaced(
  sent: Record<string, string>,
  response: OutgoingHttpHeaders,
  options: NameOptions,
) {
  const cookies = cookieChanges(response['set-cookie'], undefined, '/');
  const tokens = Object.keys(response).filter((name) => NEW_TOKEN.test(name));
  const credentials = credentialsOf(sent, options);
  const isNew = (given: unknown) =>
    typeof given === 'string' && !credentials.some(([, value]) => bare(value) === bare(given));
  const isReplaced = (name: string) => {
    if (!name.startsWith('cookie ')) {
      return kindOf(name) === 'secret' && [name, ...tokens].some((one) => isNew(response[one]));
    }
    if (PREFERENCE.test(name) || /[cx]srf/i.test(name)) return false;
    return isNew(cookies.findLast((cookie) => cookie.name === name.slice(7))?.value);
  };
  return credentials.map(([name]) => name).filter(isReplaced);
}

/** Stops the prefetches that carry a credential which the app has been seen to replace. */
export class RotationGuard {
  readonly #seen = new Set<string>();
  #heard: string[] = [];

  constructor(
    private readonly options: NameOptions,
    private readonly problems: Problems,
    private readonly notes: Notes,
  ) {}

  allows(headers: Record<string, string>): boolean {
    if (this.#seen.size + this.#heard.length === 0) return true;
    const rotates = (name: string) => this.#seen.has(name) || this.#heard.includes(name);
    return !credentialsOf(headers, this.options).some(([name]) => rotates(name));
  }

  check(sent: Record<string, string>, response: OutgoingHttpHeaders, route: string): void {
    for (const name of replaced(sent, response, this.options)) {
      if (this.#seen.has(name) || this.#seen.size >= MAX_NAMES) continue;
      this.#seen.add(name);
      void this.share();
      const otherwise = isNamedLikeCredential(name)
        ? ''
        : ' Only if it is no credential and changes no response of any route, list it in "ignoreCookies".';
      this.problems.raise(`rotation ${name}`, {
        code: 'token-rotation',
        level: 'error',
        route,
        message: `A prefetch of ${route} made the app replace the ${describeName(name)}, which the client may still need. Prefetches that carry it are stopped.`,
        cure: `Do not rotate it when prefetch.isPrefetch(req) is true, and restart.${otherwise}`,
      });
    }
  }

  /** Tells the other workers, or hears from them. Call every second or so. Never rejects. */
  async share(): Promise<void> {
    if (this.#seen.size > 0) await this.notes.write(TOPIC, [...this.#seen], NOTE_MS);
    else this.#heard = (await this.notes.read<string[]>(TOPIC)) ?? [];
  }
}
