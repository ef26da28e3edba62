import type { Notes } from '../../entries/notes.js';
import { hashOf } from '../model/hash.js';
import { carriersOf, learnLogin, LOGIN_REACH, readingsOf, type Token } from '../model/logins.js';
import { credit, type PageStep } from '../model/pages.js';
import type { Table, Vote } from '../model/table.js';

/** How long a token may take to come back. */
const ISSUED_MS = 300_000;

/** The part of a user's history that is about their login. */
export interface LoginHistory {
  /** A hash of the headers that were last looked at. */
  sent?: number;
  login?: { step: PageStep; left: number } | undefined;
}

interface Issued {
  login: PageStep;
  source: string;
}

/** Joins a login to the requests that carry its token. Nothing else says that they are one user's. */
export class Logins {
  constructor(
    private readonly table: Table,
    private readonly notes: Notes,
  ) {}

  /** A note's name is a keyed hash, so the tokens themselves are not kept. Never rejects. */
  async issued(login: PageStep, tokens: readonly Token[]): Promise<void> {
    const write = ([source, token]: Token) =>
      this.notes.write(`issued ${token}`, { login, source } satisfies Issued, ISSUED_MS);
    await Promise.all(tokens.map(write));
  }

  /** Never rejects. */
  async learn(
    history: LoginHistory,
    step: PageStep,
    headers: Record<string, string>,
    vote: Vote,
  ): Promise<void> {
    const carriers = carriersOf(headers);
    const sent = hashOf(JSON.stringify(carriers));
    if (sent !== history.sent) await this.#recognise(history, carriers, vote);
    history.sent = sent;
    const { login } = history;
    if (login && login.left-- > 0 && step.at < login.step.at + ISSUED_MS)
      credit(this.table, login.step, step, vote, true);
    else history.login = undefined;
  }

  async #recognise(history: LoginHistory, carriers: [string, string][], vote: Vote): Promise<void> {
    const readings = carriers.flatMap(([header, value]) =>
      readingsOf(value).map((one) => ({ header, ...one })),
    );
    const found = await Promise.all(
      readings.map(({ token }) => this.notes.read<Issued>(`issued ${token}`)),
    );
    const at = found.findIndex(Boolean);
    const [issued, reading] = [found[at], readings[at]];
    if (!issued || !reading || issued.login.at === history.login?.step.at) return;
    learnLogin(this.table, issued.login, { ...reading, source: issued.source }, vote);
    history.login = { step: issued.login, left: LOGIN_REACH };
  }
}
