/**
 * An app's database. No staleness is allowed for in the comparison, so none may be legal: a user's
 * data changes only by their own writes, and an event only ends responses that must not be stored.
 */
export class State {
  #users = new Map();
  #revoked = new Set();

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
