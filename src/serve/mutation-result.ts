import { tagsOfMutation } from '../graphql/entities.js';
import { isIncremental, isResultStream, payloadsOf } from '../graphql/results.js';
import { BodyTap } from '../http/body-tap.js';
import { decoded } from '../http/content-encoding.js';
import { subscribe } from '../http/interceptor.js';
import { headerText } from '../http/response.js';
import type { RequestState } from '../request/state.js';
import { parseJson } from '../rules/index.js';

/** The longest result of a mutation that is searched for what it changed. */
const MAX_RESULT = 8 * 2 ** 20;

function parsed(texts: string[]): unknown[] | undefined {
  try {
    return texts.map((text) => parseJson(text));
  } catch {
    return undefined;
  }
}

/** Reads the objects that a mutation returns from its response, as that is being sent. */
export class MutationResult {
  readonly #taps: BodyTap[];
  #ended = false;
  /** A stream's first result may follow its first byte, and a client acts on it at once. */
  #awaitsResult = true;

  /** Make it last, so that it has each chunk before that is sent. `onChunk` is to `read` again. */
  constructor(
    private readonly state: RequestState,
    onChunk: () => void,
  ) {
    const res = state.rawResponse;
    let written = false;
    subscribe(res, {
      onChunk: ({ isLast }) => {
        if (isLast) this.#ended = true;
        else if (written && this.#awaitsResult) onChunk();
        written = true;
      },
    });
    // On Fastify, a handler may write to Node's response, past the reply.
    const sources = state.res === res ? [state] : [state, { res }];
    this.#taps = sources.map((source) => new BodyTap(source, MAX_RESULT));
  }

  /** The tags so far. `unread`: a mutation may have run, and they may not be all. */
  read(): { tags: Set<string>; unread: boolean } {
    const { res, rawResponse, operation = {} } = this.state;
    const body = this.#body();
    if (body.length === 0) return { tags: new Set(), unread: false };
    const encoding = headerText(res.getHeader('content-encoding'));
    const results = this.#resultsIn(body) ?? this.#resultsIn(decoded(body, encoding));
    const isPartial = results ? results.some(isIncremental) : this.#ended;
    return {
      tags: tagsOfMutation(results, operation),
      unread: isPartial && rawResponse.statusCode < 300,
    };
  }

  #body(): Buffer {
    for (const { body } of this.#taps) {
      if (typeof body === 'string' || Buffer.isBuffer(body)) return Buffer.from(body);
      if (body.unavailable === 'no-body') continue;
      this.#awaitsResult = false;
      throw new Error('the result of a mutation is too large to be searched for tags');
    }
    return Buffer.alloc(0);
  }

  #resultsIn(body: Buffer): unknown[] | undefined {
    const text = body.toString();
    if (!isResultStream(text)) {
      if (text.trim() !== '') this.#awaitsResult = false;
      return parsed([text]);
    }
    const payloads = payloadsOf(text);
    if (payloads.length === 0) return undefined;
    this.#awaitsResult = false;
    return parsed(payloads);
  }
}
