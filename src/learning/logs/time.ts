const MONTHS = 'janfebmaraprmayjunjulaugsepoctnovdec';
const EPOCH = /^\d+(\.\d+)?$/;
const COMMON =
  /^\[?(\d\d?)\/([a-z]{3})\/(\d{4})[: ]?(\d\d:\d\d:\d\d(?:\.\d+)?) ?([+-]\d\d:?\d\d)?/i;
const ISO =
  /^(\d{4})[-/](\d\d)[-/](\d\d)[T ]?(\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([+-]\d\d(?::?\d\d)?)?/i;

/** Seconds, milliseconds, microseconds or nanoseconds: any date since 1973 shows which. */
function fromEpoch(value: number): number {
  if (value < 1e11) return value * 1000;
  return value < 1e14 ? value : value / (value < 1e17 ? 1e3 : 1e6);
}

function fromParts([year, month, day, clock = '', zone = '+00']: (string | undefined)[]): number {
  const offset = zone.replace(':', '').padEnd(5, '0');
  return Date.parse(`${year}-${month}-${day}T${clock.replace(',', '.')}${offset}`);
}

function parse(text: string): number {
  const iso = ISO.exec(text);
  if (iso) return fromParts(iso.slice(1));
  const [, day, name = '', year, clock, zone] = COMMON.exec(text) ?? [];
  if (day) {
    const month = String(MONTHS.indexOf(name.toLowerCase()) / 3 + 1);
    return fromParts([year, month.padStart(2, '0'), day.padStart(2, '0'), clock, zone]);
  }
  // As in an HTTP date. A month in digits is not guessed at.
  return /[a-z]{3}.* \d{4}/i.test(text) ? Date.parse(text) : NaN;
}

let last = { text: '', at: NaN };

/** Epoch milliseconds, or NaN. A time without a zone is UTC. */
export function timeOf(value: string | number): number {
  if (typeof value === 'number') return fromEpoch(value);
  if (EPOCH.test(value)) return fromEpoch(Number(value));
  if (value !== last.text)
    last = { text: value, at: value.length > 80 ? NaN : parse(value.trim()) };
  return last.at;
}
