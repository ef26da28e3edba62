// Calls that a client wraps in a way that rules or learning cannot see into.
import type { Problems } from '../events/problems.js';
import { headerText } from '../http/response.js';
import type { RequestState } from '../request/state.js';
import type { Rule } from '../rules/index.js';

const GRAPHQL_BATCH = {
  message:
    'Clients send GraphQL queries in batches, which fire no rule for an operation, are not learned, and get no prefetched result.',
  cure: 'Send the queries that you prefetch, and their triggers, one by one: with Apollo Client, split them off to an HttpLink.',
};
const TRPC_BATCH = {
  message:
    'Clients send tRPC calls in batches, and a prefetch answers only a batch with the same calls and inputs.',
  cure: 'Use splitLink to send the queries that you prefetch, and their triggers, through httpLink. Write rules for those with an input.',
};
const TRPC_INPUT = {
  message:
    'Learning does not see the values inside the input of a tRPC call, so it leaves such calls out.',
  cure: 'Write a rule that builds the input, as docs/graphql.md shows.',
};

/** Says once why such calls get no hits, if the app means them to be prefetched. */
export class Batches {
  readonly #namesOperations: boolean;
  readonly #routes: string[];

  constructor(
    private readonly problems: Problems,
    rules: readonly Rule[],
    private readonly learns: boolean,
  ) {
    const ends = rules.flatMap((rule) => [rule, ...rule.targets]);
    this.#namesOperations = ends.some(({ operation }) => operation !== undefined);
    this.#routes = ends.flatMap(({ route }) => route ?? []);
  }

  noteGraphQL(state: RequestState): void {
    if (this.learns || this.#namesOperations) this.#raise('graphql', state, GRAPHQL_BATCH);
  }

  /** For a request at a target. Only its response shows that the server is tRPC. */
  watchTrpc(state: RequestState): void {
    const { url, run } = state;
    const isBatch = /[?&]batch=1(&|$)/.test(url);
    if (run || !(isBatch || (this.learns && /[?&]input=/.test(url)))) return;
    const base = state.path.slice(0, state.path.lastIndexOf('/') + 1);
    if (!this.learns && !this.#routes.some((route) => route.startsWith(base))) return;
    state.rawResponse.once('finish', () => {
      if (headerText(state.res.getHeader('vary')).includes('trpc-accept'))
        this.#raise('trpc', state, isBatch ? TRPC_BATCH : TRPC_INPUT);
    });
  }

  #raise(kind: string, { route }: RequestState, text: typeof TRPC_BATCH): void {
    this.problems.raise(`batched ${kind}`, { code: 'batched', level: 'warning', route, ...text });
  }
}
