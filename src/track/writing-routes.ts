import type { Notes } from '../entries/notes.js';
import type { Problems } from '../events/problems.js';
import type { Write } from './scope.js';

const MAX_ROUTES = 1000;
const NOTE_MS = 90_000;
const RENEW_MS = 30_000;

/** The line that has `track` pass over a write. */
export const ignoreLine = (names: readonly string[]): string =>
  `track: { drivers, ignore: [${names.map((name) => `'${name}'`).join(', ')}] }`;

const keyOf = (route: string, operation: string | undefined) =>
  operation ? `${route} (${operation})` : route;

/** The targets that have been seen to write, in this process or in another that runs the same app. */
export class WritingRoutes {
  readonly #own = new Set<string>();
  #renewAt = 0;

  /** `notes` is for a shared back end. `app` differs between deploys that may write differently. */
  constructor(
    private readonly problems: Problems,
    private readonly notes: Notes | undefined,
    private readonly app: string,
  ) {}

  add(route: string, operation: string | undefined, { statement, names }: Write): void {
    const key = keyOf(route, operation);
    if (this.#own.has(key) || this.#own.size >= MAX_ROUTES) return;
    this.#own.add(key);
    this.#tell(key);
    const isKnown = names.length > 0;
    this.problems.raise(`writes ${key}`, {
      code: 'read-writes',
      level: 'warning',
      route,
      message: `${key} is not stored or prefetched, because it ${isKnown ? 'writes' : 'may write'} to the database: "${statement}".`,
      cure: isKnown
        ? `Move the write to a POST, or take target() or cache() off the route. If it may run early, or not at all on a hit, and no response must show its changes at once, use ${ignoreLine(names)}.`
        : 'Take target() or cache() off the route. If it calls a function that changes nothing, declare that function STABLE.',
    });
  }

  /** Never rejects. */
  async has(route: string, operation?: string): Promise<boolean> {
    const key = keyOf(route, operation);
    return this.#own.has(key) || (await this.notes?.read(this.#topic(key))) === true;
  }

  /** Call it often. */
  renew(): void {
    if (performance.now() < this.#renewAt) return;
    this.#renewAt = performance.now() + RENEW_MS;
    for (const key of this.#own) this.#tell(key);
  }

  #tell(key: string): void {
    void this.notes?.write(this.#topic(key), true, NOTE_MS);
  }

  #topic(key: string): string {
    return `writes ${this.app} ${key}`;
  }
}
