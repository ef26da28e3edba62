import { forwardedFor, parseCommon } from './common.js';
import { credentialIn, given, isPrefetch, type Completion, type Logged } from './request.js';
import { timeOf } from './time.js';

/** Each field's names, best first: without case and punctuation, and without `WRAPPERS` before. */
const NAMES = {
  url: 'originalurl urloriginal uri url requesturi target urlfull pathname path urlpath csuri csuristem',
  line: 'request line',
  query: 'query querystring args urlquery search csuriquery',
  method: 'method verb csmethod',
  status:
    'statuscode status downstreamstatus edgeresponsestatus scstatus elbstatuscode response code ' +
    'upstreamstatus originstatus',
  at: 'startutc starttime edgestarttimestamp msec timestamp time ts timeiso8601 timelocal datetime date t',
  user: 'userid uid username remoteuser user usrid enduserid sub useremail sessionid session csusername',
  forwarded: 'xforwardedfor forwardedfor xff xrealip fwd csxforwardedfor',
  address:
    'clientip remoteaddr remoteaddress remoteip clientaddress clienthost clientaddr sourceip sourceaddress ' +
    'ip ipaddress networkclientip downstreamremoteaddress remotehost remote client cip remoteiplist',
  agent: 'useragent useragentoriginal agent ua csuseragent',
  host: 'vhost authority urldomain xhostheader cshost',
  message: 'log message msg textpayload eventoriginal',
  id: 'reqid requestid',
  authorization: 'authorization',
  'x-api-key': 'xapikey',
  cookie: 'cookie cscookie',
  'sec-purpose': 'secpurpose',
};
type Field = keyof typeof NAMES;

const WRAPPERS =
  /^(jsonpayload|attributes|fields|meta|context|data|source|clientrequest|http|request|req|response|resp|res|headers|nginx|apache2?|access)/;
const URL_OR_LINE = /^(?:([A-Z]{3,12}) )?((?:\/|https?:\/\/).*?)(?: HTTP\/[\d.]+)?$/;
const RANKS = new Map<string, [Field, number]>();
for (const [field, names] of Object.entries(NAMES)) {
  names.split(' ').forEach((name, rank) => RANKS.set(name, [field as Field, rank]));
}
// Alone, "host" is as often the machine that wrote the line, or the client.
for (const name of ['reqheadershost', 'requesthost', 'httphost']) RANKS.set(name, ['host', 0]);
RANKS.set('host', ['address', 99]);

function meaningOf(path: string): [Field, number] | undefined {
  const name = path.toLowerCase().replace(/[^a-z\d]/g, '');
  const wrapper = WRAPPERS.exec(name)?.[0];
  if (RANKS.has(name) || !wrapper) return RANKS.get(name);
  return meaningOf(name.slice(wrapper.length));
}

/** What a key means, and the keys below it. Lines repeat their keys, so each is judged once. */
interface Key {
  path: string;
  meaning: [Field, number] | undefined;
  below: Map<string, Key>;
}
const MAX_KEYS = 10_000;
const MAX_DEPTH = 4;
const root: Key = { path: '', meaning: undefined, below: new Map() };
let keys = 0;

function keyAt(parent: Key, name: string): Key {
  let key = parent.below.get(name);
  if (key) return key;
  const path = (parent.path + name).slice(0, 200);
  key = { path, meaning: meaningOf(path), below: new Map() };
  if (name.length < 200 && keys++ < MAX_KEYS) parent.below.set(name, key);
  return key;
}

type Found = Map<Field, { rank: number; value: string }>;

function gather(record: object, parent: Key, depth: number, found: Found): Found {
  for (const name in record) {
    const raw: unknown = Reflect.get(record, name);
    const value: unknown = Array.isArray(raw) ? raw[0] : raw;
    const key = keyAt(parent, name);
    if (typeof value === 'object') {
      if (value && depth < MAX_DEPTH) gather(value, key, depth + 1, found);
    } else if (key.meaning && (typeof value === 'string' || typeof value === 'number')) {
      const [field, place] = key.meaning;
      const text = given(String(value).trim());
      if (text === undefined) continue;
      // nginx's $uri has lost the query that $request_uri and $request keep.
      const rank = field === 'url' && text.includes('?') ? place - 99 : place;
      if (rank >= (found.get(field)?.rank ?? Infinity)) continue;
      if (field === 'status' && !/^([1-9]\d\d(\.0)?(?![\d.])|0+$|-1$)/.test(text)) continue;
      // nginx's request_time is a duration.
      if (field === 'at' && Number(text) < 1e8) continue;
      if (field === 'url' && !URL_OR_LINE.test(text)) continue;
      found.set(field, { rank, value: text });
    }
  }
  return found;
}

/** W3C logs, and CloudFront's JSON, keep the two apart. */
function dateAndTime({ date, time }: { date?: unknown; time?: unknown }): string | undefined {
  const apart = typeof date === 'string' && typeof time === 'string' && /^\d\d:/.test(time);
  return apart ? `${date} ${time}` : undefined;
}

/** A request; or else the record's message, which may be a line of another format. */
export function readRecord(
  record: object,
): Logged | Completion | { message?: string; at?: number } | undefined {
  const found = gather(record, root, 0, new Map());
  const get = (field: string) => found.get(field as Field)?.value;
  const time = dateAndTime(record) ?? get('at');
  const at = time === undefined ? undefined : timeOf(time);
  const [, verb, path] =
    URL_OR_LINE.exec(get('line') ?? '') ?? URL_OR_LINE.exec(get('url') ?? '') ?? [];
  const method = get('method') ?? verb;
  const query = get('query');
  const status = get('status');
  const client = forwardedFor(get('forwarded')) ?? get('address');
  const user = get('user') ?? credentialIn(get);
  // Each of Fastify's processes counts its requests from 1.
  const { hostname, pid } = record as { hostname?: unknown; pid?: unknown };
  const id = found.has('id') ? JSON.stringify([hostname, pid, get('id')]) : undefined;
  if (!path && id && status && !parseCommon(get('message') ?? ''))
    return { completes: id, status: parseInt(status) };
  // A path alone may be a file's.
  if (!path || !(method ?? status ?? client ?? user)) return { message: get('message'), at };
  if (Number.isNaN(at)) return undefined;
  // A shipper keeps the line that it parsed, and the status is in there whatever it was named.
  const original = status === undefined ? parseCommon(get('message') ?? '') : undefined;
  const code = typeof original === 'object' ? original.status : status && parseInt(status);
  return {
    at,
    method: method?.toUpperCase() ?? 'GET',
    url: query && !path.includes('?') ? `${path}?${query.replace(/^\?/, '')}` : path,
    status: typeof code === 'number' ? code : 200,
    statusAssumed: code === undefined,
    ...(code === undefined && id && { id }),
    host: get('host'),
    address: client,
    agent: get('agent'),
    user,
    prefetch: isPrefetch(get),
  };
}
