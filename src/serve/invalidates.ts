import { z } from 'zod';
import * as is from '../config/parse.js';
import type { Problems } from '../events/problems.js';
import { endpointTag } from '../graphql/entities.js';
import { holdUntil } from '../http/hold.js';
import { beforeSending } from '../http/sending.js';
import type { Middleware } from '../request/router.js';
import type { RequestState } from '../request/state.js';
import { MutationResult } from './mutation-result.js';
import { tagNames } from './tags.js';

export type TagSource<Req> =
  string | readonly string[] | ((req: Req) => string | readonly (string | undefined)[] | undefined);

const schema = z.strictObject({
  tags: z.union(
    [is.callback<(req: object) => unknown>(), is.listOf(z.string().min(1))],
    'expected a tag, a list of tags, or a function of the request',
  ),
});

/** Throws at once for what names no tags. */
export const readTagSource = (given: unknown) =>
  is.parseOptions('invalidates()', schema, { tags: given }).tags;

const NOTICE_MS = 600_000;
const UNREAD_RESULT = {
  code: 'unread-result',
  level: 'warning',
  message:
    'Every entry of a GraphQL endpoint was dropped, because tagEntities could not read what a mutation returned.',
  cure: 'Answer mutations in JSON, without @defer or @stream, or drop their tags with invalidate().',
} as const;
const UNTAGGED = {
  code: 'untagged',
  level: 'warning',
  message:
    'Every entry of a GraphQL endpoint was dropped, because tagEntities could not tell which object a mutation returned.',
  cure: 'Select __typename and id on the objects that mutations return, and use neither as an alias.',
} as const;

export interface InvalidatorsParts {
  /** Without tags, everything goes. */
  drop: (tags: string[] | undefined) => Promise<void>;
  onFault: (state: RequestState, error: unknown) => void;
  problems: Problems;
}

/** Drops tags before the client has a write's response. */
export class Invalidators {
  constructor(private readonly parts: InvalidatorsParts) {}

  /** `invalidates()`. A function is asked now, while `req.params` is this route's, and again at the end. */
  middleware(source: ReturnType<typeof readTagSource>): Middleware {
    return {
      mark: { kind: 'invalidates' },
      run: (state, next) => {
        if (state.run)
          return state.run.finish({
            kind: 'skipped',
            reason: 'not-a-target',
            detail: 'it has invalidates()',
          });
        const ask = () => tagNames(typeof source === 'function' ? source(state.req) : source);
        const first = attempt(ask);
        // A write that failed may lack what the function reads.
        const last = () => (first || state.res.statusCode >= 400 ? attempt(ask) : ask());
        const both = () => [...(first ?? []), ...(last() ?? [])];
        beforeSending(state.rawResponse, () => this.#drop(state, both));
        next();
      },
    };
  }

  /** For a GraphQL request that may be a mutation: drops the objects that it returns. */
  dropResult(state: RequestState): void {
    const drop = () => this.#drop(state, () => this.#changedBy(state, result));
    beforeSending(state.rawResponse, drop);
    const result = new MutationResult(state, drop);
  }

  /** A client chooses the result's form, so at worst it is this endpoint's entries that go. */
  #changedBy(state: RequestState, result: MutationResult): string[] {
    const { route, operation = {} } = state;
    const all = endpointTag(operation);
    try {
      const { tags, unread } = result.read();
      const problem = unread ? UNREAD_RESULT : tags.has(all) && UNTAGGED;
      if (problem)
        this.parts.problems.raise(`${problem.code} ${route}`, { ...problem, route }, NOTICE_MS);
      return unread ? [...tags, all] : [...tags];
    } catch (error) {
      this.parts.onFault(state, error);
      return [all];
    }
  }

  #drop(state: RequestState, tagsNow: () => string[]): void {
    const { drop, onFault } = this.parts;
    let tags: string[] | undefined;
    try {
      tags = tagsNow();
    } catch (error) {
      onFault(state, error);
    }
    if (tags?.length === 0) return;
    holdUntil(
      state.rawResponse,
      drop(tags && [...new Set(tags)]).catch((error: unknown) => onFault(state, error)),
    );
  }
}

function attempt<T>(act: () => T): T | undefined {
  try {
    return act();
  } catch {
    return undefined;
  }
}
