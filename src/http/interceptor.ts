// The one place where a response's methods are replaced. A response that nobody subscribes to is
// left as it is, and a subscriber costs only the methods that it needs.
//
// A subscriber stands where it subscribed: it has each call after the middleware that comes later,
// and before that which came earlier. So one at the top of the app sees what a compressor and a
// session have made of the response, and one at a target sees what the handler gave.
import { appendHeader, listOf, type Outgoing } from './response.js';
import type { Method } from './wrap.js';

type Methods = Record<string, Method>;
type Sending = 'writeHead' | 'write' | 'end';

/** What `write` or `end` was given. A subscriber may set `data` to other bytes, or to none. */
export interface Chunk {
  data: unknown;
  readonly encoding: unknown;
  readonly isLast: boolean;
}

/** Its members are called in this order. */
export interface Subscriber {
  /** While this is false, calls go by untouched. */
  isActive?(): boolean;
  /** Asked at each call, with the status that is being sent. True throws the call away. */
  discards?(status: number): boolean;
  /** The head is about to be written. What `writeHead` was given is on the response by now. */
  onHead?(): void;
  onChunk?(chunk: Chunk): void;
  /** Calls `pass`, which hands the call to what came earlier, and returns its result. */
  around?(pass: () => unknown, method: Sending): unknown;
}

/** Stands around each call of these methods of a response or a framework's reply, if it has them. */
export function aroundCall<Name extends string>(
  res: object,
  names: readonly Name[],
  handle: (pass: (args: unknown[]) => unknown, args: unknown[], name: Name) => unknown,
): void {
  for (const name of names) {
    const inner = (res as Methods)[name];
    if (!inner) continue;
    const pass = (args: unknown[]) => inner.apply(res, args);
    (res as Methods)[name] = (...args) => handle(pass, args, name);
  }
}

/** Tells `listener` the arguments of each call of these methods, before it is made. */
export function beforeCall(
  res: object,
  names: readonly string[],
  listener: (...args: unknown[]) => void,
): void {
  aroundCall(res, names, (pass, args) => {
    listener(...args);
    return pass(args);
  });
}

/** Follows the head and the body of a response from this point of the app. */
export function subscribe(res: Outgoing, subscriber: Subscriber): void {
  const needsAll = 'discards' in subscriber || 'around' in subscriber;
  const names: Sending[] = needsAll || 'onHead' in subscriber ? ['writeHead'] : [];
  if (needsAll || 'onChunk' in subscriber) names.push('write', 'end');

  aroundCall(res, names, (pass, given, name) => {
    if (subscriber.isActive?.() === false) return pass(given);
    const isHead = name === 'writeHead';
    const args = subscriber.discards?.(isHead ? Number(given[0]) : res.statusCode)
      ? undefined
      : isHead
        ? announceHead(res, subscriber, given)
        : announceChunk(subscriber, given, name === 'end');
    if (args) return subscriber.around ? subscriber.around(() => pass(args), name) : pass(args);
    // The caller goes on as if it had been sent.
    for (const done of callbacksIn(given)) process.nextTick(done);
    return name === 'write' ? true : res;
  });
}

/** This point of the app, in the order of a response's subscribers and middleware. */
export class Position {
  readonly #writeHead: unknown;
  readonly #body: object;

  constructor(private readonly res: object) {
    const { writeHead, write, end } = res as Methods;
    this.#writeHead = writeHead;
    this.#body = { write, end };
  }

  /** Whether something that came later has the head first. */
  get isHeadWrapped(): boolean {
    return (this.res as Methods).writeHead !== this.#writeHead;
  }

  /** A body that `act` sends starts here, unseen by what came later. */
  send<T>(act: () => T): T {
    const { write, end } = this.res as Methods;
    Object.assign(this.res, this.#body);
    try {
      return act();
    } finally {
      Object.assign(this.res, { write, end });
    }
  }
}

const callbacksIn = (args: unknown[]) => args.filter((arg) => typeof arg === 'function');

function announceHead(res: Outgoing, subscriber: Subscriber, args: unknown[]): unknown[] {
  if (!subscriber.onHead || res.headersSent) return args;
  applyWriteHead(res, args);
  subscriber.onHead();
  return [res.statusCode];
}

/** The arguments to go on with; undefined if a `write` has lost its data. */
function announceChunk(subscriber: Subscriber, args: unknown[], isLast: boolean) {
  const chunk: Chunk = { data: args[0], encoding: args[1], isLast };
  subscriber.onChunk?.(chunk);
  if (chunk.data === args[0]) return args;
  if (chunk.data !== undefined) return [chunk.data, ...callbacksIn(args)];
  return isLast ? callbacksIn(args) : undefined;
}

/** Sets the headers given to `writeHead`, in either of its list forms or as an object. */
function applyWriteHead(res: Outgoing, args: unknown[]): void {
  const [status, second, third] = args;
  res.statusCode = status as number;
  if (typeof second === 'string') res.statusMessage = second;
  const given = third ?? (typeof second === 'string' ? undefined : second);
  if (!Array.isArray(given)) {
    for (const [name, value] of Object.entries(given ?? {})) res.setHeader(name, value as string);
    return;
  }
  const flat = (Array.isArray(given[0]) ? given.flat() : given) as string[];
  for (let index = 0; index < flat.length; index += 2) res.removeHeader(flat[index] as string);
  for (let index = 0; index < flat.length; index += 2) {
    appendHeader(res, flat[index] as string, listOf(flat[index + 1]));
  }
}
