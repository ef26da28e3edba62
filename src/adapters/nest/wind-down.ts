// When the engine answers in the handler's place, the app's interceptors have already begun their
// work, such as a transaction. Each is then given a value and a completion, as on a live request.
// What it makes of the value goes nowhere: the entry holds that already.
import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { Observable } from 'rxjs';
import { aroundCall, beforeCall } from '../../http/interceptor.js';
import { isJsonType } from '../../http/request-body.js';
import { headerText } from '../../http/response.js';
import type { RequestState } from '../../request/state.js';

/** Set once the engine has answered. */
export type Answer = () => { value: unknown } | undefined;

/** Nest's `CacheInterceptor` would store the value, and outer interceptors would map it again. */
const storesValue = (interceptor: object) =>
  'cacheManager' in interceptor && 'trackBy' in interceptor;

/** After the answer, what an inner interceptor emits or throws does not reach this one. */
export function isolated(interceptor: NestInterceptor, answer: Answer): NestInterceptor {
  const shield = (inner: Observable<unknown>) =>
    new Observable((subscriber) => {
      const end = (otherwise: () => void) => {
        const given = answer();
        if (!given) return otherwise();
        if (!storesValue(interceptor)) subscriber.next(given.value);
        subscriber.complete();
      };
      return inner.subscribe({
        next: (value) => answer() ?? subscriber.next(value),
        error: (error) => end(() => subscriber.error(error)),
        complete: () => end(() => subscriber.complete()),
      });
    });
  return {
    intercept: (context: ExecutionContext, next: CallHandler) =>
      interceptor.intercept(context, { handle: () => shield(next.handle()) }),
  };
}

/** The value that a method would return to send this body. */
export function valueOf({ res }: RequestState, body: Buffer | undefined): unknown {
  if (!body?.length) return undefined;
  const type = headerText(res.getHeader('content-type')) ?? '';
  if (!isJsonType(type)) return type.startsWith('text/') ? body.toString() : body;
  try {
    return JSON.parse(body.toString());
  } catch {
    return body.toString();
  }
}

/** Resolves once interceptors can neither change the response nor fail by trying to. */
export async function sealResponse({ rawResponse: raw, reply, run }: RequestState): Promise<void> {
  // Fastify's onSend hooks may still be at work.
  if (!run && !raw.headersSent && !raw.destroyed) {
    await new Promise((resolve) => {
      raw.once('close', resolve);
      beforeCall(raw, ['writeHead'], resolve);
    });
  }
  const ignore = (holder: object, names: string[], when: () => boolean) =>
    aroundCall(holder, names, (pass, args) => (when() ? holder : pass(args)));
  ignore(raw, ['setHeader', 'appendHeader', 'removeHeader', 'writeHead'], () => raw.headersSent);
  ignore(raw, ['write', 'end'], () => raw.writableEnded);
  ignore(reply, ['send'], () => true);
}
