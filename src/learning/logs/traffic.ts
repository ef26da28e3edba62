import { hashOf } from '../model/hash.js';
import { ASSET_PATH, ASSET_TYPE, succeeded, WATCHED_METHODS } from '../watched.js';
import { shortcomingOf } from './formats.js';
import { isHar, readHar } from './har.js';
import { readLines } from './lines.js';
import { Logins } from './logins.js';
import { exampleOf } from './redact.js';
import type { Logged } from './request.js';
import { peek, textOf } from './text.js';
import { Timeline } from './timeline.js';
import { VirtualRequests } from './virtual-requests.js';

const MAX_URL = 8192;
const MAX_HOSTS = 1000;
const MAX_AGENTS = 2000;
/** A file that starts with this many unreadable lines is not read to its end. */
const PATIENCE = 10_000;

const EXPECTED =
  'Expected an access log in common or combined format, JSON lines that hold a URL, or a HAR file. ' +
  "Logs of ALB, CloudFront, IIS, Heroku's router and HAProxy are read too.";

const ROBOT = /bot[/-]|crawler|spider|kube-probe|health-?check|GoogleHC|Prometheus|uptime/i;
const PORT = /^::ffff:|(?<=\.\d{1,3}|\]):\d+$/g;
const ABSOLUTE = /^https?:\/\/(?:[^/?#]*@)?([^/?#]*)\/?/i;

export const hostName = (host: string): string => host.toLowerCase().replace(/:(80|443)$/, '');

export interface Example {
  file: string;
  line: number;
  text: string;
}

/** The requests of some files that a rule could start from or prefetch, and a count of the rest. */
export class Traffic {
  readonly timeline = new Timeline();
  readonly ignored = {
    failed: 0,
    assets: 0,
    robots: 0,
    otherMethods: 0,
    otherHosts: 0,
    notRequests: 0,
    opaque: 0,
  };
  readonly unreadable: { count: number; example?: Example } = { count: 0 };
  readonly warnings: string[] = [];
  /** The hosts in HAR files, by how much of an API each seems to be. */
  readonly harHosts = new Map<string, number>();
  readonly logins = new Logins();
  requests = 0;
  readonly #virtual = new VirtualRequests(this.warnings);
  #lastTime = 0;
  readonly #agents = new Map<string, { hash: number; robot: boolean }>();

  constructor(private readonly host: string | undefined) {}

  async read(file: string, bytes: AsyncIterable<Buffer>): Promise<void> {
    const damaged = () =>
      this.warnings.push(`${file} is cut short or damaged. What came before that was read.`);
    const [head, text] = await peek(textOf(bytes, damaged), 1024);
    const har = isHar(head.join(''));

    let [requests, unreadable, timeless, statusless] = [0, 0, 0, 0];
    let first: Example | undefined;
    let shortcoming: string | undefined;
    const notRead = (line: number, text: string) => {
      first ??= { file, line, text: exampleOf(text) };
      if (requests === 0) shortcoming ??= shortcomingOf(text);
      return first;
    };
    const unknown = ({ line, text }: Example) =>
      new Error(shortcoming ?? `unknown format. Line ${line} is:\n  ${text}\n${EXPECTED}`);
    await (har ? readHar : readLines)(text, {
      request: (request) => {
        requests++;
        if (request.at === undefined) timeless++;
        if (request.statusAssumed) statusless++;
        this.#add(request, har ? file : undefined);
      },
      other: (line, text) => {
        notRead(line, text);
        this.ignored.notRequests++;
      },
      unreadable: (line, text, lines = 1) => {
        const example = notRead(line, text);
        this.unreadable.example ??= { file, line, text: exampleOf(text) };
        this.unreadable.count += lines;
        if (requests === 0 && (unreadable += lines) >= PATIENCE) throw unknown(example);
      },
    });
    this.timeline.endFile();
    if (requests === 0 && first) throw unknown(first);
    if (requests === 0) this.warnings.push(`${file} holds no requests.`);
    if (timeless > 0)
      this.warnings.push(
        `${file} has requests without a time (${timeless}). They were taken in the order of their lines.`,
      );
    if (statusless > 0)
      this.warnings.push(
        `${file} has requests without a status (${statusless}). They were taken as successful. Log it as "status".`,
      );
  }

  #agent(text = '') {
    let agent = this.#agents.get(text);
    if (agent) return agent;
    // Wrapping a line can lose a space.
    agent = { hash: hashOf(text.replaceAll(' ', '')), robot: ROBOT.test(text) };
    if (this.#agents.size >= MAX_AGENTS) this.#agents.clear();
    // A copy, because a slice would keep its whole piece of the file alive.
    if (text.length < 1000) this.#agents.set(Buffer.from(text).toString(), agent);
    return agent;
  }

  #reasonToIgnore(request: Logged, url: string, host: string | undefined) {
    if (this.host && host && host !== this.host) return 'otherHosts';
    const isWatched =
      WATCHED_METHODS.has(request.method) || (request.method === 'QUERY' && request.exchange);
    if (!isWatched) return 'otherMethods';
    if (!succeeded(request.status) || url.length > MAX_URL) return 'failed';
    if (ASSET_PATH.test(url) || ASSET_TYPE.test(request.type ?? '')) return 'assets';
    if (request.prefetch || this.#agent(request.agent).robot) return 'robots';
    return undefined;
  }

  #add(request: Logged, har: string | undefined): void {
    this.requests++;
    const at = (this.#lastTime = request.at ?? this.#lastTime + 1);
    const absolute = ABSOLUTE.exec(request.url);
    // A HAR also lists data:, blob: and ws: URLs.
    if (!absolute && !request.url.startsWith('/')) return void this.ignored.assets++;
    const named = absolute?.[1] ?? request.host;
    const host = named && hostName(named);
    const url = (absolute ? `/${request.url.slice(absolute[0].length)}` : request.url)
      .replace(/#.*/s, '')
      .replace(/[^!-~]+/g, (text) => encodeURIComponent(Buffer.from(text).toString()));
    const reason = this.#reasonToIgnore(request, url, host);
    if (reason) return void this.ignored[reason]++;

    request.url = url;
    const spelled = this.#virtual.spell(request);
    if (typeof spelled === 'string') return void this.ignored[spelled]++;

    const { method } = spelled;
    const { body, address = '', exchange } = request;
    const account = exchange && this.logins.accountOf(request);
    if (har && host && (this.harHosts.has(host) || this.harHosts.size < MAX_HOSTS)) {
      const api = method === 'GET' && (body !== undefined || request.type?.includes('json'));
      this.harHosts.set(host, (this.harHosts.get(host) ?? 0) + (api ? 1 : 0.001));
    }
    // A client's port changes with each connection.
    const client = har ?? (address.includes(':') ? address.replace(PORT, '') : address);
    const site = host ? hashOf(host) : 0;
    this.timeline.add({
      at,
      client: hashOf(client, this.#agent(request.agent).hash - site),
      user: account ?? (request.user ? hashOf(request.user, site) : 0),
      harHost: har ? site : 0,
      method,
      url: spelled.url,
      body,
      took: exchange?.took,
      issue: method === 'GET' ? undefined : this.logins.issue(request, account),
    });
  }
}
