import type { GraphQLDocuments } from '../entries/graphql-documents.js';
import { assertGraphQL } from '../graphql/document.js';
import { classify, paramsOf, persistedHashOf, type Operation } from '../graphql/request.js';
import { readBodyOf } from '../request/body.js';
import type { Middleware } from '../request/router.js';
import type { RequestState } from '../request/state.js';
import { z } from 'zod';
import { flag, parseOptions } from '../config/parse.js';

const MAX_BATCH = 50;

export interface GraphQLOptions {
  /** Tags a result by its objects' `__typename` and `id`, and has a mutation drop those that it returns. */
  tagEntities?: boolean;
}

const schema = z.strictObject({ tagEntities: flag.default(false) });

export const readGraphQLOptions = (given: unknown): GraphQLOptions =>
  parseOptions('graphql()', schema, given);

export interface GraphQLParts {
  documents: GraphQLDocuments;
  onRead: (state: RequestState) => void;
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

/** `graphql()`: a query is a read, and whatever is not known to be one is a write. */
export function graphql(
  { documents, onRead, dropResult }: GraphQLParts,
  { tagEntities = false }: GraphQLOptions,
): Middleware {
  assertGraphQL();
  return {
    mark: { kind: 'graphql' },
    async run(state, next) {
      const operation = (state.operation = await operationOf(state, documents));
      const { type, document, persistedAs } = operation;
      state.readOnly = state.declaredRead = type === 'query';
      state.isWrite = type !== 'query' && type !== 'none';
      state.tagsEntities = tagEntities;
      if (state.run) {
        if (type === 'query') return next();
        const detail = 'it is not a GraphQL query';
        return state.run.finish({ kind: 'skipped', reason: 'not-a-target', detail });
      }
      // An outer cache has taken it for an ordinary request.
      state.abandon?.();
      state.step();
      if (tagEntities && (type === 'mutation' || type === 'unknown')) dropResult(state);
      if (persistedAs !== undefined && document !== undefined) void documents.keep(document);
      if (type === 'query') {
        const client = { headers: state.received, ip: state.unwatched(() => state.req.ip) };
        state.rawResponse.once('finish', () => {
          if (state.res.statusCode < 400) void documents.note(state.path, operation, client);
        });
        onRead(state);
      }
      next();
    },
  };
}
