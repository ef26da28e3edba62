// Warming for a process that has no app: a worker runs each URL, and leaves word of how it went.
import { setTimeout as sleep } from 'node:timers/promises';
import { uniqueId } from '../../config/ids.js';
import type { Notes } from '../../entries/notes.js';
import type { Outbox } from '../../jobs/outbox.js';
import type { Outcome, PrefetchRequest } from '../../jobs/run.js';

const POLL_MS = 20;
/** A worker that has taken a job says so this often, until it has an outcome. */
const PULSE_MS = 1000;
const SILENCE_MS = 3 * PULSE_MS;

export type Relayed = Outcome | { kind: 'failed'; reason: 'no-worker' | 'closed'; detail: string };

export async function askWorker(
  { outbox, notes, deadline }: { outbox: Outbox; notes: Notes; deadline: number },
  { rule, url, headers = {}, caller, queuedAt }: PrefetchRequest,
): Promise<Relayed> {
  const reply = uniqueId();
  const work = { kind: 'warm', url, headers, reply } as const;
  outbox.send({ rule, route: undefined, triggeredAt: queuedAt, queuedAt, caller, work });
  let taken = false;
  for (let limit = performance.now() + deadline + PULSE_MS; performance.now() < limit;) {
    await sleep(POLL_MS);
    const word = await notes.read<Outcome | 'taken'>(`warm ${reply}`);
    if (typeof word === 'object') return word;
    if (word) [taken, limit] = [true, performance.now() + PULSE_MS];
  }
  if (taken) return { kind: 'failed', reason: 'closed', detail: 'its worker stopped' };
  const detail = 'no worker took it. Start "forefetch worker", or warm with the app loaded';
  return { kind: 'failed', reason: 'no-worker', detail };
}

export async function answer(
  notes: Notes,
  reply: string,
  running: Promise<Outcome>,
): Promise<void> {
  const say = (word: Outcome | 'taken') => notes.write(`warm ${reply}`, word, SILENCE_MS);
  const pulse = setInterval(() => void say('taken'), PULSE_MS / 2);
  const outcome = await running;
  clearInterval(pulse);
  await say(outcome);
}
