// Tags that are named late: by the handler, or by what its response holds.
import { MAX_LATE_TAGS } from '../entries/invalidation.js';
import { tagsOfQuery } from '../graphql/entities.js';
import { nameOf } from '../request/identity.js';
import { parseJson } from '../rules/index.js';
import type { TargetRequest } from './target-request.js';

/** Throws for what is no name. Lists may be nested. */
export const tagNames = (given: unknown): string[] =>
  [given].flat(Infinity).flatMap((tag) => nameOf(tag, 'a tag') ?? []);

/** All of a response's late tags. Undefined if there are too many, or its body does not show them. */
export function lateTagsOf(
  { policy, state }: TargetRequest,
  body: (() => Buffer) | undefined,
): string[] | undefined {
  if (body && (policy.tagsFrom.length > 0 || state.tagsEntities)) {
    try {
      const text = body().toString();
      const json = text === '' && state.res.statusCode === 204 ? undefined : parseJson(text);
      for (const [name, select] of policy.tagsFrom) {
        const ids = [select(json)].flat(Infinity).filter((id) => id !== undefined && id !== null);
        state.addTags(ids.map((id) => `${name}:${nameOf(id, 'an id') ?? ''}`));
      }
      if (state.tagsEntities) state.addTags(tagsOfQuery(json, state.operation ?? {}));
    } catch {
      return undefined;
    }
  }
  const tags = [...(state.lateTags ?? [])];
  return tags.length > MAX_LATE_TAGS ? undefined : tags;
}
