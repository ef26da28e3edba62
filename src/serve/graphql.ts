import type { GraphQLDocuments } from '../entries/graphql-documents.js';
import { isCopyingOwnNoStore, watchApollo } from '../graphql/apollo.js';
import { assertGraphQL } from '../graphql/document.js';
import { classify, paramsOf, persistedHashOf, type Operation } from '../graphql/request.js';
import { mentions } from '../http/cache-control.js';
import { beforeCall } from '../http/interceptor.js';
import { readBodyOf } from '../request/body.js';
import type { Middleware } from '../request/router.js';
import type { RequestState } from '../request/state.js';
import { z } from 'zod';
import { flag, listOf, parseOptions } from '../config/parse.js';

const MAX_BATCH = 50;
/** What Apollo Server writes over the Cache-Control that a resolver has set. */
const APOLLO_POLICY = /^(no-store|max-age=\d+, (public|private))$/;

export interface GraphQLOptions {
  /** Tags a result by its objects' `__typename` and `id`, and has a mutation drop those that it returns. */
  tagEntities?: boolean;
  /** The names of the only queries that may be prefetched, such as `['Order']`. Default: any query. */
  operations?: string | readonly string[] | undefined;
}

const schema = z.strictObject({
  tagEntities: flag.default(false),
  operations: listOf(z.string().regex(/^[A-Za-z_]\w*$/, 'expected the name of a query')).optional(),
});

export const readGraphQLOptions = (given: unknown): GraphQLOptions =>
  parseOptions('graphql()', schema, given);

export interface GraphQLParts {
  documents: GraphQLDocuments;
  onRead: (state: RequestState) => void;
  onBatch: (state: RequestState) => void;
  dropResult: (state: RequestState) => void;
}

async function operationOf(state: RequestState, documents: GraphQLDocuments): Promise<Operation> {
  const { method, url } = state;
  if (method === 'OPTIONS') return { method, url, type: 'none' };
  try {
    const params = paramsOf(method, url, await readBodyOf(state));
    const all = [params].flat();
    if (all.length > MAX_BATCH) return { method, url, type: 'unknown' };
    const hashes = all.flatMap((one) =>
      (one.query ?? null) === null ? (persistedHashOf(one) ?? []) : [],
    );
    const known = await Promise.all(
      hashes.map(async (id) => [id, await documents.text(id)] as const),
    );
    return classify({ method, url }, params, new Map(known));
  } catch {
    // The server will say what is wrong with it.
    return { method, url, type: 'unknown' };
  }
}

/** Keeps a result from being stored if the app chose `no-store`, whatever Apollo Server then sends. */
function watchNoStore(state: RequestState, operation: Operation): void {
  const watch = (target: object, method: string, isServers: boolean) =>
    beforeCall(target, [method], (name, given) => {
      if (!/^cache-control$/i.test(String(name))) return;
      const value = String(given);
      const overwrites = isServers && operation.setsNoStore && APOLLO_POLICY.test(value);
      if (overwrites || isCopyingOwnNoStore()) state.unstorable = 'no-store';
      operation.setsNoStore ||= mentions(value, 'no-store');
    });
  const { rawResponse, reply } = state;
  watch(rawResponse, 'setHeader', reply === rawResponse);
  // Fastify's reply keeps headers of its own, and hands them to Node's response at the end.
  if (reply !== rawResponse) watch(reply, 'header', true);
}

/** `graphql()`: a query is a read, and a POST that is not known to be one is a write. */
export function graphql(
  { documents, onRead, onBatch, dropResult }: GraphQLParts,
  { tagEntities = false, operations }: GraphQLOptions,
): Middleware {
  assertGraphQL();
  const listed = operations === undefined ? undefined : new Set([operations].flat());
  return {
    mark: { kind: 'graphql' },
    async run(state, next) {
      const [operation] = await Promise.all([operationOf(state, documents), watchApollo()]);
      const { type, name = '', document, persistedAs } = (state.operation = operation);
      const isGet = state.readMethod === 'GET';
      operation.endpoint = state.route;
      operation.unlisted = listed !== undefined && !listed.has(name);
      state.readOnly = state.declaredRead = type === 'query';
      state.isWrite = type === 'unknown' ? !isGet : type !== 'query' && type !== 'none';
      state.exempt ||= type === 'unknown' && isGet;
      state.tagsEntities = tagEntities;
      if (type === 'query') watchNoStore(state, operation);
      if (state.run) {
        const skip = { kind: 'skipped', reason: 'not-a-target' } as const;
        if (type !== 'query')
          return state.run.finish({ ...skip, detail: 'it is not a GraphQL query' });
        if (operation.unlisted && state.run.request.guess)
          return state.run.finish({
            ...skip,
            detail: 'it is not in the "operations" of graphql()',
          });
        return next();
      }
      // An outer cache has taken it for an ordinary request.
      state.abandon?.();
      state.step();
      // Servers refuse to run a mutation for a GET.
      if (tagEntities && !isGet && (type === 'mutation' || type === 'unknown')) dropResult(state);
      if (persistedAs !== undefined && document !== undefined) void documents.keep(document);
      if (type === 'query') {
        const client = { headers: state.received, ip: state.unwatched(() => state.req.ip) };
        state.rawResponse.once('finish', () => {
          if (state.res.statusCode < 400) void documents.note(state.path, operation, client);
        });
        if (operation.isBatch) onBatch(state);
        onRead(state);
      }
      next();
    },
  };
}
