import type { Settings } from '../config/settings.js';
import { within } from '../config/timing.js';
import type { Plan } from '../monitor/recent-jobs.js';
import type { Events } from '../events/events.js';
import { planRule, type Rulebook } from '../rules/index.js';
import type { Job, LearnWork, RuleWork } from '../jobs/job.js';
import type { PrefetchRequest, Wanted } from '../jobs/run.js';

/** Turns a job into the requests that it stands for. */
export class Planner {
  constructor(
    private readonly settings: Settings,
    private readonly rules: Rulebook,
    private readonly events: Events,
    private readonly predict: (job: Job, work: LearnWork) => Promise<Wanted[]>,
  ) {}

  /** The targets that rules skip are reported, and added to `skips`. */
  async plan(job: Job, skips: Plan['skips']): Promise<PrefetchRequest[]> {
    const { caller, queuedAt } = job;
    const expiresAt = queuedAt + this.settings.deadline;
    const traced = job.trail !== undefined;
    const wanted = await this.#wanted(job, skips);
    return wanted.map((one) => Object.assign(one, { caller, queuedAt, expiresAt, traced }));
  }

  #wanted(job: Job, skips: Plan['skips']): Wanted[] | Promise<Wanted[]> {
    const { work, rule, route } = job;
    switch (work.kind) {
      case 'rules':
        return this.#fromRules(job, work, skips);
      case 'learn':
        return this.predict(job, work);
      case 'hint':
        return work.urls.map((url) => ({ url, rule, guess: true, triggeredAt: job.triggeredAt }));
      case 'warm':
      case 'refresh':
      case 'async':
        return [
          {
            ...work,
            rule,
            route,
            awaited: work.kind === 'async',
            named: work.kind === 'warm',
            fills: work.kind === 'refresh' && work.replaces === undefined,
            triggeredAt: undefined,
          },
        ];
      default:
        throw new Error('the job is of a kind that a later version added. Upgrade this worker.');
    }
  }

  async #fromRules(job: Job, { rules, facts }: RuleWork, skips: Plan['skips']): Promise<Wanted[]> {
    const { maxTargets, deadline } = this.settings;
    const wanted: Wanted[] = [];
    for (const [id, fingerprint] of rules) {
      const rule = this.rules.get(id);
      if (rule?.fingerprint !== fingerprint) {
        const detail = `the rule "${id}" is missing or different in this worker. Give web and worker processes the same rule files.`;
        const about = { rule: id, route: job.route, detail };
        this.events.emit('failed', { ...about, stage: 'job', reason: 'unknown-rule' });
        continue;
      }
      const limits = { origin: job.caller.origin, maxTargets: maxTargets - wanted.length };
      for (const planned of await within(deadline, planRule(rule, facts, limits))) {
        if (planned.kind === 'request') {
          const guess = {
            rule: id,
            guess: true,
            ungoverned: !rule.governed,
            triggeredAt: job.triggeredAt,
          };
          wanted.push(Object.assign(planned, guess));
        } else {
          const { target, route, reason, detail } = planned;
          skips.push({ rule: id, target, detail });
          this.events.emit('skipped', { rule: id, target, route, reason, detail });
        }
      }
    }
    return wanted;
  }
}
