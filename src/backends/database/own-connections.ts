// Shared by all copies of this package that a process has loaded.
const OWN = Symbol.for('forefetch.own connections');
const own = ((globalThis as { [OWN]?: WeakSet<object> })[OWN] ??= new WeakSet());

/** Marks a client of a database driver as the engine's, so that `track` leaves its statements out. */
export function markOwn<Client extends object>(client: Client): Client {
  own.add(client);
  return client;
}

export const isOwn = (client: object): boolean => own.has(client);
