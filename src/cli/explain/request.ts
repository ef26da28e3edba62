import type { Settings } from '../../config/settings.js';
import { requestFor } from '../../graphql/request.js';
import { callerFrom, headersForBody } from '../../request/caller.js';
import { transportOf, type Planned } from '../../rules/index.js';
import { headersFor } from '../../worker/headers.js';
import type { Sample } from './sample.js';

/** A plain GET has only `url` and `headers`. */
export interface RequestTrace {
  method?: string;
  url: string;
  headers: Record<string, string>;
  body?: string;
  /** `variables` is JSON. Without a `document`, `url` and `body` cannot hold the operation yet. */
  operation?: { name: string; document: string | undefined; variables: string };
}

type Request = Extract<Planned, { kind: 'request' }>;

function asSent(planned: Request, sample: Sample): Request {
  const { operation, url } = planned;
  if (!operation) return planned;
  const trigger = transportOf(sample);
  const method = planned.method ?? trigger?.method ?? 'POST';
  const { document } = operation;
  if (document === undefined) return { ...planned, method };
  const transport = { method, extensions: trigger?.extensions };
  return { ...planned, ...requestFor(url, { ...operation, document }, transport) };
}

/** A planned request as the worker would send it. An early one knows no cookie of the response. */
export function traceRequest(
  planned: Request,
  { rule, early }: { rule: string; early: boolean },
  sample: Sample,
  settings: Settings,
): RequestTrace {
  const caller = callerFrom(
    { ip: undefined, peer: undefined, encrypted: false, origin: sample.origin },
    { method: sample.method, url: sample.url, headers: sample.headers },
    early ? undefined : sample.responseHeader('set-cookie'),
  );
  caller.forBody = headersForBody({ method: sample.method, received: sample.headers }, caller);
  const request = asSent(planned, sample);
  const job = { caller, rule, guess: true, triggeredAt: 0, queuedAt: 0, expiresAt: 0 };
  const { method, url, body, operation } = request;
  return {
    ...(method !== undefined && { method }),
    url,
    headers: headersFor({ ...request, ...job }, { isPublic: false }, settings),
    ...(body && { body: body.text }),
    ...(operation && { operation }),
  };
}
