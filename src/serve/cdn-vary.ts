// Whether a CDN can tell apart the requests that the engine does.
import type { EntryHead } from '../entries/entry.js';
import { kindOf } from '../entries/header-kinds.js';
import { QUERY_ORDER } from '../entries/variant.js';
import type { TargetRequest } from './target-request.js';

/** The headers in every key. A CDN's own key has the host. */
export const ALWAYS_KEYED = ['accept-language', 'x-forwarded-host', 'x-forwarded-proto'];

export type Variance =
  /** The request headers that the response depends on. */
  | { kind: 'headers'; names: string[] }
  /** It depends on something that `Vary` cannot name. */
  | { kind: 'hidden'; what: string };

const hidden = (what: string): Variance => ({ kind: 'hidden', what });

export function varianceOf(
  { policy, state }: TargetRequest,
  variant: EntryHead['variant'],
): Variance {
  const { caching } = policy;
  if (caching?.key) return hidden('its "key" function');
  if (caching?.when) return hidden('its "when" function');
  if (caching?.replacers.length) return hidden('its replacers');
  if (state.routedBy) return hidden('the constraints of its route');

  const names = new Set(policy.vary);
  for (const [name] of variant) {
    if (/^cookie |^\*.*cookies$/.test(name)) names.add('cookie');
    else if (name.startsWith('*')) return hidden('all request headers, which the app lists');
    else if (name !== QUERY_ORDER) names.add(name);
  }
  if (caching?.bypass) names.add(caching.bypass.header);

  const { received, req } = state;
  for (const name of [...names, ...ALWAYS_KEYED]) {
    if (kindOf(name) === 'address') return hidden("the client's address");
    if (received[name] === undefined && req.headers[name] !== undefined)
      return hidden(`the header "${name}", which middleware adds`);
  }
  const outerHost = received['x-forwarded-host'];
  if (outerHost !== undefined && outerHost !== received.host) names.add('x-forwarded-host');
  return { kind: 'headers', names: [...names] };
}
