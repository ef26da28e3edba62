const MAX_ITEMS = 200;
const MAX_UNDER_WAY = 2;

interface Call<In, Out> {
  item: In;
  resolve(result: Out): void;
  reject(error: unknown): void;
}

/** Sends the calls of one turn of the event loop, and those that gather behind them, as one query. */
export class Batcher<In, Out> {
  readonly #calls: Call<In, Out>[] = [];
  #underWay = 0;
  #planned = false;

  /** `send` gives a result for each item, in order. */
  constructor(private readonly send: (items: In[]) => Promise<Out[]>) {}

  call(item: In): Promise<Out> {
    return new Promise((resolve, reject) => {
      this.#calls.push({ item, resolve, reject });
      this.#plan();
    });
  }

  #plan(): void {
    if (this.#planned || this.#underWay === MAX_UNDER_WAY || this.#calls.length === 0) return;
    this.#planned = true;
    setImmediate(() => void this.#flush());
  }

  async #flush(): Promise<void> {
    const calls = this.#calls.splice(0, MAX_ITEMS);
    this.#planned = false;
    this.#underWay += 1;
    this.#plan();
    try {
      const results = await this.send(calls.map(({ item }) => item));
      for (const [index, call] of calls.entries()) call.resolve(results[index] as Out);
    } catch (error) {
      // Those that gathered meanwhile have waited as long, and a backlog would outlive the fault.
      for (const call of [...calls, ...this.#calls.splice(0)]) call.reject(error);
    }
    this.#underWay -= 1;
    this.#plan();
  }
}
