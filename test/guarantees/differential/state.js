/**
 * An app's database. No staleness is allowed for in the comparison, so none may be legal: a user's
 * data changes only by their own writes, a price only by a write that drops its tag, and an event
 * only ends responses that must not be stored.
 */
export class State {
  #users = new Map();
  #revoked = new Set();
  #prices = [10, 20, 30];
  /** What interceptors have done for the client's requests. */
  journal = [];
  /** How many interceptors have yet to clean up, after a client's request and after a prefetch. */
  open = { client: 0, prefetch: 0 };
  spans = 0;

  of(user = 'guest') {
    if (!this.#users.has(user)) this.#users.set(user, { version: 0, working: true });
    return this.#users.get(user);
  }

  /** A write also starts some background work. Until that ends, certain routes fail or answer 202. */
  write(user) {
    const data = this.of(user);
    data.working = true;
    return ++data.version;
  }

  /** Shelves 0 and 1 share a product. */
  shelf(at) {
    return [Number(at), Number(at) + 1].map((id) => ({ id, price: this.#prices[id] }));
  }

  raisePrice(id) {
    return ++this.#prices[id];
  }

  finishWork(client) {
    this.of(client.split('.')[0]).working = false;
  }

  toggleToken(client) {
    if (!this.#revoked.delete(client)) this.#revoked.add(client);
  }

  isRevoked(token) {
    return this.#revoked.has(token);
  }
}
