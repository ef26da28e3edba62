// Lines that are neither in the common format nor JSON: load balancers', routers' and morgan's.
import { forwardedFor, REQUEST_LINE } from './common.js';
import { readRecord } from './json.js';
import { given, type Logged } from './request.js';
import { timeOf } from './time.js';

type Read = Logged | 'other' | undefined;

/** An Application Load Balancer's, or without the first word a Classic one's. */
const ELB =
  /(?:^|\s)(\d{4}-\S{15,30}) \S+ (\S+):\d+ \S+ (?:-?[\d.]+ ){3}(\d{3}|-) \S+ \d+ \d+ "(.*?)"(?: "([^"]*)"|$)/;
const HAPROXY =
  /(?:^|\s)(\S{2,60}):\d+ \[(\d[^\]]{14,40})\] \S+ \S+ (?:[-+]?\d+\/){4}[-+]?\d+ (-?\d+) [^"{]*(?:\{([^}]*)\}[^"]*)?"([^"]*)/;
const MORGAN_SHORT =
  /(?:^|\s)([\da-f.:]{3,45}|-) (\S+) ([A-Z]{3,12} \S+ HTTP\/[\d.]+) (\d{3}|-) \S+ - \S+ ms$/;
const LOGFMT_PAIR = /(?:^|\s)([\w.-]{1,60})=(?:"([^"\\]*(?:\\.[^"\\]*)*)"|(\S*))/g;
const LOGFMT_URL = /(?:^|\s)(?:path|url|uri)="?(?:\/|http)/;
/** What Heroku's log holds beside its router's lines. */
const HEROKU_OTHER = /^\S+ (?:heroku|app)\[[\w.-]+\]:/;

/** Formats that are known and say too little, each with its cure. */
const TOO_POOR: [RegExp, string][] = [
  [
    /\b[A-Z]{3,12} \/\S* (?:\d{3}|-) (?:\S+ - \S+ ms|\S+ ms - \S+)/,
    `morgan's "tiny" and "dev" formats have no times and no clients, so one user's requests cannot be told from another's. Log with morgan('combined').`,
  ],
  [
    /:\d+ \[\d[^\]]{14,40}\] \S+ \S+ (?:[-+]?\d+\/){2}[-+]?\d+ /,
    `HAProxy's TCP format has no URLs. Log with "mode http" and "option httplog".`,
  ],
  [
    /^\d{4}-\d\d-\d\d\s\d\d:\d\d:\d\d\s.{0,200}\s(?:GET|POST)\s/,
    'a W3C log needs the "#Fields:" line that names its columns, with cs-uri-stem among them. Give the file with its first lines.',
  ],
];

function requestIn(line: string, rest: Omit<Logged, 'method' | 'url'>): Read {
  if (Number.isNaN(rest.at)) return undefined;
  const [, method, url] = REQUEST_LINE.exec(line) ?? [];
  return method && url ? { method, url, ...rest } : 'other';
}

function parseElb(line: string): Read {
  const [, time, address, status, request = '', agent] = ELB.exec(line) ?? [];
  if (!time) return undefined;
  return requestIn(request, { at: timeOf(time), status: Number(status), address, agent });
}

function parseHaproxy(line: string): Read {
  const [, peer, time, status, captured = '', request = ''] = HAPROXY.exec(line) ?? [];
  if (!time) return undefined;
  // Only the configuration says which headers were captured, so they are known by their looks.
  const headers = captured.split('|');
  return requestIn(request, {
    at: timeOf(time),
    status: Number(status),
    address: headers.map(forwardedFor).find(Boolean) ?? peer,
    agent: headers.find((text) => /^[\w-]+\/\d/.test(text)),
  });
}

function parseMorganShort(line: string): Read {
  const [, address, user, request, status] = MORGAN_SHORT.exec(line) ?? [];
  if (!request) return undefined;
  return requestIn(request, { at: undefined, status: Number(status), address, user: given(user) });
}

/** `key=value` pairs, as Heroku's router writes them. */
function parseLogfmt(line: string): Read {
  if (!LOGFMT_URL.test(line)) return undefined;
  const record: Record<string, string | undefined> = {};
  for (const [, key = '', quoted, bare] of line.matchAll(LOGFMT_PAIR)) record[key] = quoted ?? bare;
  if ('dyno' in record) [record.vhost, record.host] = [record.host, undefined];
  const read = 'method' in record ? readRecord(record) : undefined;
  return read && 'url' in read ? read : undefined;
}

export const parseOtherFormats = (line: string): Read =>
  parseElb(line) ??
  parseHaproxy(line) ??
  parseMorganShort(line) ??
  parseLogfmt(line) ??
  (HEROKU_OTHER.test(line) ? 'other' : undefined);

/** Why nothing can be learned from a line's format, if it is one that we know. */
export const shortcomingOf = (line: string): string | undefined =>
  TOO_POOR.find(([pattern]) => pattern.test(line.slice(0, 2000)))?.[1];
