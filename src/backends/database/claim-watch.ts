import { setTimeout as sleep } from 'node:timers/promises';
import { growingLru } from '../../config/lru.js';
import type { Settlement } from '../store.js';
import { Waiters } from '../waiters.js';
import type { RowState } from './key-state.js';

const POLL_MS = 4;

/**
 * Finds out when another process ends a claim that requests here wait for. It polls, all claims at
 * once and only while someone waits: not every database has notifications, nor has PostgreSQL behind a pooler.
 */
export class ClaimWatch extends Waiters {
  readonly #keys = growingLru<string>(10_000);
  #polling = false;

  constructor(private readonly stateOf: (key: string) => Promise<RowState>) {
    super();
  }

  expect(claim: string, key: string): void {
    this.#keys.set(claim, key);
  }

  override wait(claim: string, ms: number): Promise<Settlement | undefined> {
    const waiting = super.wait(claim, ms);
    if (!this.#polling) void this.#poll();
    return waiting;
  }

  async #poll(): Promise<void> {
    this.#polling = true;
    do {
      await sleep(POLL_MS);
      await Promise.allSettled(this.awaited.map((claim) => this.#look(claim)));
    } while (this.awaited.length > 0);
    this.#polling = false;
  }

  async #look(claim: string): Promise<void> {
    const key = this.#keys.get(claim);
    if (key === undefined) return;
    const { held, released } = await this.stateOf(key);
    if (held?.kind === 'claim' && held.id === claim) return;
    this.settle(claim, released === claim ? 'released' : 'changed');
  }
}
