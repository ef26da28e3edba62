import { messageOf } from '../../events/log.js';
import { recogniseOperation } from '../../graphql/recognise.js';
import { hasErrors, type Operation } from '../../graphql/request.js';
import { pathOf } from '../../http/url.js';
import { splitVirtual, toVirtual } from '../model/virtual-url.js';
import { looksLikeRead } from './post-reads.js';
import type { Logged } from './request.js';

const MAX_PERSISTED = 2000;

type Spelled = { method: string; url: string } | 'failed' | 'opaque';

/** Spells logged requests as the live model does. No body but a read's gets past this. */
export class VirtualRequests {
  readonly #persisted = new Map<string, string>();

  constructor(private readonly warnings: string[]) {}

  /** `url` is a path. Gives the reason if the request is of no use. */
  spell(request: Logged): Spelled {
    const { method, url, body, exchange } = request;
    if (url.includes('/~') && splitVirtual(pathOf(url))) return 'opaque';
    if (!exchange) return request;
    const operation = this.#operationOf(request);
    if (operation && body?.includes('"errors"') && hasErrors(Buffer.from(body))) return 'failed';
    if (operation?.type === 'unknown') return method === 'GET' ? 'opaque' : request;
    const isRead = method === 'QUERY' || (method === 'POST' && looksLikeRead(request));
    if (!operation && !isRead) return request;
    return toVirtual({ method, url, operation, isRead, sentBody: () => exchange.sent }) ?? 'opaque';
  }

  #operationOf(request: Logged): Operation | undefined {
    try {
      const operation = recogniseOperation(request, request.exchange?.sent, this.#persisted);
      const { persistedAs, document } = operation ?? {};
      if (persistedAs && document && this.#persisted.size < MAX_PERSISTED) {
        this.#persisted.set(persistedAs, document);
      }
      return operation;
    } catch (error) {
      const warning = `No operation was learned. ${messageOf(error)}`;
      if (!this.warnings.includes(warning)) this.warnings.push(warning);
      return { method: request.method, url: request.url, type: 'unknown' };
    }
  }
}
