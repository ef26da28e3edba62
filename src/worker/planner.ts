import { within } from '../config/timing.js';
import type { GraphQLDocuments } from '../entries/graphql-documents.js';
import type { Events } from '../events/events.js';
import { NAME_HEADER, requestFor, type Transport } from '../graphql/request.js';
import { pathOf } from '../http/url.js';
import type { Caller, Job, RuleWork } from '../jobs/job.js';
import type { PrefetchRequest, Wanted } from '../jobs/run.js';
import type { Learner } from '../learning/live/learner.js';
import type { Plan } from '../monitor/recent-jobs.js';
import { LAST_ITEM, type Tally } from '../monitor/tally.js';
import { collectFacts, firing, planRule, spelledLike, transportOf } from '../rules/index.js';
import type { Facts, Phase, Rule, Rulebook, TriggerSample } from '../rules/index.js';

const NO_DOCUMENT =
  'no client has sent this operation lately, so its document is not known. It is prefetched once one has, or if the target has "document"';

export interface PlannerParts {
  settings: { maxTargets: number; deadline: number };
  rules: Rulebook;
  learner: () => Promise<Learner>;
  documents: GraphQLDocuments;
  tally: Tally;
  events: Events;
}

/** The model's URLs are canonical. The client's next is likely to be written as its last was. */
function asClientWrites(wanted: Wanted[], sent = ''): Wanted[] {
  const search = sent.slice(pathOf(sent).length + 1);
  for (const one of wanted) one.url = spelledLike(one.url, search);
  return wanted;
}

/** Turns a job, or a step of a chain, into the requests that it stands for. */
export class Planner {
  constructor(private readonly parts: PlannerParts) {}

  /** The targets that rules skip are reported, and added to `skips`. */
  async plan(job: Job, skips: Plan['skips']): Promise<Wanted[]> {
    const { settings } = this.parts;
    const { work, rule, route, caller, triggeredAt } = job;
    const complete = async (wanted: Wanted[], transport: Transport | undefined) => {
      for (const one of wanted) one.triggeredAt = triggeredAt;
      return this.#withDocuments(wanted, caller, transport);
    };
    switch (work.kind) {
      case 'rules': {
        const limit = job.budget ?? settings.maxTargets;
        const wanted = await this.#fromRules(
          this.#rulesOf(job, work),
          work.facts,
          work.phase ?? 'late',
          caller,
          limit,
          skips,
        );
        return complete(wanted, work.facts.transport);
      }
      case 'learn':
      case 'early': {
        const learner = await this.parts.learner();
        const wanted = await (work.kind === 'learn'
          ? learner.plan(job, work)
          : learner.early(job, work));
        if (work.kind === 'learn') this.#countLearned(wanted);
        return complete(asClientWrites(wanted, job.from), work.transport);
      }
      case 'hint':
        return work.urls.map((url) => ({ url, rule, guess: true, triggeredAt }));
      case 'warm':
        return [{ ...work, rule, route, named: true, triggeredAt: undefined }];
      case 'refresh':
      case 'async': {
        const { url, headers, replaces, request } = work;
        const [awaited, fills] = [
          work.kind === 'async',
          work.kind === 'refresh' && replaces === undefined,
        ];
        return [
          {
            url,
            headers,
            replaces,
            ...request,
            rule,
            route,
            awaited,
            fills,
            triggeredAt: undefined,
          },
        ];
      }
      default:
        throw new Error('the job is of a kind that a later version added. Upgrade this worker.');
    }
  }

  /** What a prefetch leads to, as it starts or once it has its response. */
  async follow(
    parent: PrefetchRequest,
    caller: Caller,
    phase: Phase,
    sample: TriggerSample,
  ): Promise<Wanted[]> {
    const { rules: book, learner, settings, tally } = this.parts;
    const transport = transportOf(sample);
    if (parent.learned) {
      const predicted = (await learner()).follow(parent, phase, sample);
      if (phase === 'late') this.#countLearned(predicted);
      return this.#withDocuments(asClientWrites(predicted, sample.url), caller, transport);
    }
    const matched = book.match(sample.method, pathOf(sample.url)).map(({ rule }) => rule);
    const rules = firing(matched, sample, phase);
    if (rules.length === 0) return [];
    for (const rule of rules.filter(({ firstPhase }) => firstPhase === phase)) {
      tally.row({ rule: rule.id, route: rule.route }).add('triggers');
    }
    const facts = collectFacts(rules, sample, phase);
    const wanted = await this.#fromRules(rules, facts, phase, caller, settings.maxTargets, []);
    return this.#withDocuments(wanted, caller, transport);
  }

  /** A learned rule fires when it predicts something. Its early start would count the request twice. */
  #countLearned([first]: Wanted[]): void {
    if (first) this.parts.tally.row({ rule: first.rule }).add('triggers');
  }

  #rulesOf({ route }: Job, work: RuleWork): Rule[] {
    return work.rules.flatMap(([id, fingerprint]) => {
      const rule = this.parts.rules.get(id);
      if (rule?.fingerprint === fingerprint) return rule;
      const detail = `the rule "${id}" is missing or different in this worker. Give web and worker processes the same rule files.`;
      this.parts.events.emit('failed', {
        rule: id,
        route,
        detail,
        stage: 'job',
        reason: 'unknown-rule',
      });
      return [];
    });
  }

  async #fromRules(
    rules: Rule[],
    facts: Facts,
    phase: Phase,
    { origin }: Caller,
    limit: number,
    skips: Plan['skips'],
  ): Promise<Wanted[]> {
    const { settings, events } = this.parts;
    const wanted: Wanted[] = [];
    for (const rule of rules) {
      const options = { origin, phase, maxTargets: limit - wanted.length };
      for (const planned of await within(settings.deadline, planRule(rule, facts, options))) {
        if (planned.kind === 'request') {
          const { follow } = rule.targets[planned.target] ?? {};
          const last = wanted.at(-1);
          const followsOn = last?.rule === rule.id && last.target === planned.target;
          const guess = {
            item: followsOn ? Math.min((last.item ?? 0) + 1, LAST_ITEM) : undefined,
            rule: rule.id,
            guess: true,
            ungoverned: !rule.governed,
            follow,
            triggeredAt: undefined,
          };
          wanted.push(Object.assign(planned, guess));
        } else {
          const { target, route, reason, detail } = planned;
          skips.push({ rule: rule.id, target, detail });
          events.emit('skipped', { rule: rule.id, target, route, reason, detail });
        }
      }
    }
    return wanted;
  }

  /** Gives each GraphQL target its document, and sends it the way that the client does. */
  async #withDocuments(
    wanted: Wanted[],
    caller: Caller,
    trigger: Transport | undefined,
  ): Promise<Wanted[]> {
    if (!wanted.some(({ operation }) => operation)) return wanted;
    const complete = async (one: Wanted): Promise<Wanted[]> => {
      const { operation, rule, target, route, url } = one;
      if (!operation) return [one];
      const seen = await this.parts.documents.find(pathOf(url), operation.name, caller);
      const document = operation.document ?? seen?.document;
      if (document === undefined) {
        this.parts.events.emit('skipped', {
          rule,
          target,
          route,
          reason: 'missing-value',
          detail: NO_DOCUMENT,
        });
        return [];
      }
      const method = one.method ?? trigger?.method ?? seen?.method ?? 'POST';
      if (NAME_HEADER in caller.headers || (!trigger && seen?.named))
        one.headers = { ...one.headers, [NAME_HEADER]: operation.name };
      const transport = { method, extensions: trigger?.extensions };
      return [Object.assign(one, requestFor(url, { ...operation, document }, transport))];
    };
    return (await Promise.all(wanted.map(complete))).flat();
  }
}
