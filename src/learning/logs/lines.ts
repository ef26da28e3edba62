import { parseLine, unwrap, type Parsed } from './line.js';
import { Completions } from './completions.js';
import type { Sink } from './request.js';
import { timeOf } from './time.js';
import { W3cReader } from './w3c.js';

const MAX_LINE = 256 * 1024;
const MAX_PIECES = 200;

// eslint-disable-next-line no-control-regex -- colours, and the zeros that copytruncate leaves
const NOISE = /\x1b\[[\d;]*m|[\0\x1a]+/g;
const STARTS_COMMON = /(?:^|\s)\[(?:\d\d?\/\w{3}\/\d{4}|\d{4}-\d\d-\d\dT)/;
const STARTS_JSON = /^[^"]{0,200}\{\s*("|$)/;
/** What can follow a status: the size, then quoted fields. */
const LATER_FIELDS = /^(?:[\d-]* ?"|\d+$)/;

interface Held {
  line: number;
  text: string;
  time: string | undefined;
  pieces: number;
  parsed: Parsed;
}

/** Holds each record until the next line shows whether it goes on there. */
class Joiner {
  #line = 0;
  #held: Held | undefined;
  readonly #w3c = new W3cReader();

  constructor(
    private readonly sink: Sink,
    private readonly completions: Completions,
  ) {}

  push(raw: string): void {
    this.#line++;
    if (raw.length > MAX_LINE) {
      this.flush();
      return this.sink.unreadable(this.#line, raw);
    }
    const [inner, time] = unwrap(raw.trim());
    const noisy = inner.includes('\x1b') || inner.includes('\0') || inner.endsWith('\x1a');
    const text = (noisy ? inner.replace(NOISE, '') : inner).trim();
    if (text === '' || text === '[' || (text === ']' && this.#held?.parsed)) return;
    if (this.#w3c.takeDirective(text)) return;
    const parsed = this.#w3c.parse(text) ?? parseLine(text);
    const held = this.#held;
    if (held && this.#continues(held, text, parsed)) {
      held.text += text;
      held.pieces++;
      held.parsed = parseLine(held.text) ?? held.parsed;
      return;
    }
    this.flush();
    this.#held = { line: this.#line, text, time, pieces: 1, parsed };
  }

  #continues(held: Held, text: string, parsed: Parsed): boolean {
    if (held.pieces >= MAX_PIECES || held.text.length > MAX_LINE) return false;
    if (held.parsed && parsed) return false;
    const json = STARTS_JSON.test(held.text);
    if (json && !held.parsed) {
      if (typeof parsed === 'object') return false;
      return !text.startsWith('{') || ':,['.includes(held.text.at(-1) ?? '');
    }
    if (json || parsed || STARTS_COMMON.test(text) || text.startsWith('{')) return false;
    if (!held.parsed) return STARTS_COMMON.test(held.text);
    return (
      (held.parsed !== 'other' && 'cut' in held.parsed && held.parsed.cut) ||
      LATER_FIELDS.test(text)
    );
  }

  flush(): void {
    if (!this.#held) return;
    const { line, text, time, pieces, parsed } = this.#held;
    this.#held = undefined;
    if (!parsed) return this.sink.unreadable(line, text, pieces);
    if (parsed === 'other') return this.sink.other(line, text);
    if ('completes' in parsed) {
      if (!this.completions.complete(parsed)) this.sink.other(line, text);
      return;
    }
    if (time) parsed.at ??= timeOf(time) || undefined;
    this.completions.add(parsed);
  }
}

/** Reads a log of one record a line, in any mix of the known formats. */
export async function readLines(text: AsyncIterable<string>, sink: Sink): Promise<void> {
  const completions = new Completions(sink);
  const joiner = new Joiner(sink, completions);
  let rest = '';
  let afterReturn = false;
  for await (const chunk of text) {
    const fresh = afterReturn && chunk.startsWith('\n') ? chunk.slice(1) : chunk;
    afterReturn = chunk.endsWith('\r');
    const lines = fresh.split(fresh.includes('\r') ? /\r{0,2}\n|\r/ : '\n');
    // The rest of a line that is too long already is not kept.
    lines[0] = rest.length > MAX_LINE ? rest : rest + lines[0];
    rest = lines.pop() ?? '';
    for (const line of lines) joiner.push(line);
  }
  joiner.push(rest);
  joiner.flush();
  completions.flush();
}
