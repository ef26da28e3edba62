import { voterOf } from '../model/hash.js';
import type { History } from '../model/history.js';
import { learnLogin, LOGIN_REACH } from '../model/logins.js';
import { credit, learnPage, pageStepOf, type PageStep } from '../model/pages.js';
import { dayOf } from '../model/row.js';
import type { Table } from '../model/table.js';
import type { Step } from './replay.js';

interface Visit {
  page: PageStep[];
  login?: { step: PageStep; left: number };
}

/** Counts pages and logins as live learning does. Only a HAR's times are exact enough for that. */
export class Pages {
  readonly #visits = new WeakMap<History, Visit>();

  constructor(private readonly table: Table) {}

  /** For a step that the predictor has just been shown, with its user's history. */
  learn({ at, took, login }: Step, history: History, person: string): void {
    const learned = history.steps.at(-1);
    if (took === undefined || !learned?.shape || learned.at !== at) return;
    const visit = this.#visits.get(history) ?? { page: [] };
    this.#visits.set(history, visit);
    // The predictor has refused this step, and that is the one before.
    if (visit.page.at(-1)?.shape === learned.shape) return;

    const step = { ...pageStepOf(learned, at), at: at + took };
    const vote = { voter: voterOf(person), day: dayOf(at), sparse: false };
    visit.page = learnPage(this.table, visit.page, step, vote);
    if (login) {
      visit.login = { step: { ...step }, left: LOGIN_REACH };
      learnLogin(this.table, visit.login.step, login, vote);
    } else if (visit.login && visit.login.left-- > 0) {
      credit(this.table, visit.login.step, step, vote, true);
    }
  }
}
