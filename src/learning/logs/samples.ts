// Between the model's spelling of a request and the rule engine's.
import { parseExact } from '../../http/exact-json.js';
import { canonicalUrl, pathOf } from '../../http/url.js';
import type { Planned, TriggerSample } from '../../rules/index.js';
import { fromVirtual, splitVirtual, toVirtual } from '../model/virtual-url.js';
import type { Step } from './replay.js';

const json = (text: string) => () => ({ type: 'application/json', text });

export function sampleOf({ method, url, body, login }: Step): TriggerSample {
  const sample: TriggerSample = {
    method,
    url,
    isRead: method === 'GET',
    status: 200,
    headers: {},
    requestBody: undefined,
    responseHeader: (name) => (name === login?.source ? 'token' : undefined),
    body: body ?? { unavailable: 'no-body' },
  };
  const virtual = splitVirtual(pathOf(url));
  if (!virtual) return sample;
  const { url: real = virtual.path, json: text = '{}' } = fromVirtual(url) ?? {};
  const request = { method: virtual.method ?? 'POST', url: real };
  if (!virtual.type) return { ...sample, ...request, sentBody: json(text) };
  const type = virtual.type === 'query' ? 'query' : 'mutation';
  return {
    ...sample,
    ...request,
    operation: { ...request, type, name: virtual.operation },
    sentBody: json(`{"variables":${text}}`),
  };
}

/** The URL of the step that a prefetch would answer. */
export function urlOf(planned: Extract<Planned, { kind: 'request' }>): string | undefined {
  const { method = 'GET', url, body, operation } = planned;
  if (!operation && !body) return canonicalUrl(url);
  const variables = parseExact(operation?.variables ?? '{}') as Record<string, unknown>;
  return toVirtual({
    method,
    url,
    isRead: true,
    sentBody: () => body,
    operation: operation && { method, url, type: 'query', name: operation.name, variables },
  })?.url;
}
