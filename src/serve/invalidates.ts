import { z } from 'zod';
import * as is from '../config/parse.js';
import { BodyTap } from '../http/body-tap.js';
import { holdUntil } from '../http/hold.js';
import { beforeSending } from '../http/sending.js';
import type { Middleware } from '../request/router.js';
import type { RequestState } from '../request/state.js';
import { parseJson } from '../rules/index.js';
import { entityTags, tagNames } from './tags.js';
import { decoded } from '../http/content-encoding.js';
import { headerText } from '../http/response.js';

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

/** The longest result of a mutation that is searched for what it changed. */
const MAX_RESULT = 8 * 2 ** 20;

export interface InvalidatorsParts {
  /** Without tags, everything goes. */
  drop: (tags: string[] | undefined) => Promise<void>;
  onFault: (state: RequestState, error: unknown) => void;
}

/** Drops tags before the client has a write's response. What cannot be named drops everything. */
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
        this.#beforeSending(state, () => [...(first ?? []), ...(last() ?? [])]);
        next();
      },
    };
  }

  /** For a GraphQL request that may be a mutation: drops the objects that it returns. */
  dropResult(state: RequestState): void {
    this.#beforeSending(state, () => {
      const { body } = tap;
      if (typeof body !== 'string' && !Buffer.isBuffer(body)) {
        if (body.unavailable === 'no-body') return [];
        throw new Error('the result of a mutation is too large to be searched for tags');
      }
      const encoding = headerText(state.res.getHeader('content-encoding'));
      const parse = (how: string) =>
        attempt(() => parseJson(decoded(Buffer.from(body), how).toString()));
      return [...entityTags(parse('') ?? parse(encoding))];
    });
    // Made last, so that it has each chunk before that is sent.
    const tap = new BodyTap(state, MAX_RESULT);
  }

  #beforeSending(state: RequestState, tagsNow: () => string[]): void {
    const { drop, onFault } = this.parts;
    beforeSending(state.rawResponse, () => {
      let tags: string[] | undefined;
      try {
        tags = [...new Set(tagsNow())];
      } catch (error) {
        onFault(state, error);
      }
      if (tags?.length === 0) return;
      holdUntil(
        state.rawResponse,
        drop(tags).catch((error: unknown) => onFault(state, error)),
      );
    });
  }
}

function attempt<T>(act: () => T): T | undefined {
  try {
    return act();
  } catch {
    return undefined;
  }
}
