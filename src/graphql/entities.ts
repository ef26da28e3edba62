// `tagEntities`: the tags of a query's result, and those that a mutation's result drops. The less
// that a result says of an object, the wider its tag, so that no selection hides a change.
import type { Operation } from './request.js';

interface Entity {
  type: string | undefined;
  id: string | number | undefined;
}

type About = Pick<Operation, 'endpoint' | 'masksIds'>;

/** On results with an object of unknown type, which any other object may be. */
const UNTYPED = 'graphql:untyped';
const anyOf = (type: string) => `graphql:type:${type}`;
const withoutId = (type: string) => `graphql:no-id:${type}`;

/** On every result of one endpoint. */
export const endpointTag = ({ endpoint = '' }: About): string => `graphql:endpoint:${endpoint}`;

/** The objects below the root of a result, or of each in a list. */
function* entitiesIn(results: unknown, { masksIds }: About): Generator<Entity> {
  const stack = [results].flat(2).flatMap((result) => {
    const { data, incremental } = Object(result) as { data?: unknown; incremental?: unknown };
    return [incremental, ...Object.values(Object(data) as Record<string, unknown>)];
  });
  while (stack.length > 0) {
    const node = stack.pop();
    if (typeof node !== 'object' || node === null) continue;
    for (const child of Object.values(node)) stack.push(child);
    if (Array.isArray(node)) continue;
    const { __typename: type, id } = node as Record<string, unknown>;
    if (masksIds) yield { type: undefined, id: undefined };
    yield {
      type: typeof type === 'string' ? type : undefined,
      id: typeof id === 'string' || typeof id === 'number' ? id : undefined,
    };
  }
}

export function tagsOfQuery(results: unknown, about: About): Set<string> {
  const tags = new Set([endpointTag(about)]);
  for (const { type, id } of entitiesIn(results, about)) {
    if (type === undefined) tags.add(UNTYPED);
    else tags.add(anyOf(type)).add(id === undefined ? withoutId(type) : `${type}:${id}`);
  }
  return tags;
}

export function tagsOfMutation(results: unknown, about: About): Set<string> {
  const tags = new Set<string>();
  for (const { type, id } of entitiesIn(results, about)) {
    tags.add(UNTYPED);
    if (type === undefined) tags.add(endpointTag(about));
    else if (id === undefined) tags.add(anyOf(type));
    else tags.add(`${type}:${id}`).add(withoutId(type));
  }
  return tags;
}
