/** Caps how many of something are under way, for one client and for the process. */
export class Places {
  taken = 0;
  readonly #byClient = new Map<string, number>();

  constructor(private readonly most: { client: number; process: number }) {}

  hasRoom(client: string): boolean {
    return this.taken < this.most.process && (this.#byClient.get(client) ?? 0) < this.most.client;
  }

  async hold(client: string, work: () => Promise<void>): Promise<void> {
    this.#count(client, 1);
    try {
      await work();
    } finally {
      this.#count(client, -1);
    }
  }

  #count(client: string, by: number): void {
    const own = (this.#byClient.get(client) ?? 0) + by;
    if (own > 0) this.#byClient.set(client, own);
    else this.#byClient.delete(client);
    this.taken += by;
  }
}
