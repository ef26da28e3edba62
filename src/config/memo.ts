/**
 * Remembers between `size` and twice as many recent values. Unlike an exact LRU, a hit writes
 * nothing, which matters where there are several for each request.
 */
export class Memo<Value> {
  #recent = new Map<string, Value>();
  #older = new Map<string, Value>();

  constructor(private readonly size: number) {}

  get(key: string, make: (key: string) => Value): Value {
    let value = this.#recent.get(key);
    if (value !== undefined) return value;
    value = this.#older.get(key) ?? make(key);
    if (this.#recent.size >= this.size)
      [this.#older, this.#recent] = [this.#recent, new Map<string, Value>()];
    this.#recent.set(key, value);
    return value;
  }
}
