import type { Settings } from '../config/settings.js';
import { within } from '../config/timing.js';
import type { Events } from '../observe/events.js';
import { planRule, type Rulebook } from '../rules/index.js';
import type { Job, RuleWork } from './job.js';
import type { TargetRequest } from './run.js';

type Wanted = Pick<TargetRequest, 'rule' | 'route' | 'url' | 'headers' | 'cookies'>;

/** Turns a job into the requests that it stands for. */
export class Planner {
  constructor(
    private readonly settings: Settings,
    private readonly rules: Rulebook,
    private readonly events: Events,
  ) {}

  async plan(job: Job): Promise<TargetRequest[]> {
    const { caller, triggeredAt, queuedAt } = job;
    const expiresAt = queuedAt + this.settings.deadline;
    const wanted = await this.#fromRules(job, job.work);
    return wanted.map((one) => ({ ...one, caller, triggeredAt, queuedAt, expiresAt }));
  }

  async #fromRules(job: Job, { rules, facts }: RuleWork): Promise<Wanted[]> {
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
        if (planned.kind === 'request') wanted.push({ ...planned, rule: id });
        else {
          const { route, reason, detail } = planned;
          this.events.emit('skipped', { rule: id, route, reason, detail });
        }
      }
    }
    return wanted;
  }
}
