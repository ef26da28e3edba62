import { within } from '../config/timing.js';
import type { Consumer, Delivery } from './queue.js';

/** Several queues as one. It holds at most one batch of each that the worker has not asked for yet. */
export function consumeAll(consumers: Consumer[]): Consumer {
  const [only] = consumers;
  if (only && consumers.length === 1) return only;
  /** Those that are being asked, or whose batch is held. */
  const busy = new Set<Consumer>();
  const held: [Consumer, Delivery][] = [];
  let wake: (() => void) | undefined;
  let leaving: Promise<unknown> = Promise.resolve();
  let stopped = false;

  const giveBack = () => {
    leaving = Promise.all([leaving, ...held.splice(0).map(([, delivery]) => delivery.leave())]);
  };
  async function ask(consumer: Consumer): Promise<void> {
    busy.add(consumer);
    const delivery = await consumer.next();
    if (delivery) held.push([consumer, delivery]);
    else busy.delete(consumer);
    if (stopped) giveBack();
    wake?.();
  }

  return {
    ready: async () => void (await Promise.all(consumers.map((consumer) => consumer.ready()))),
    async next() {
      if (stopped) return undefined;
      for (const consumer of consumers) if (!busy.has(consumer)) void ask(consumer);
      if (held.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      const [consumer, delivery] = held.shift() ?? [];
      if (consumer) busy.delete(consumer);
      return delivery;
    },
    stop() {
      stopped = true;
      giveBack();
      for (const consumer of consumers) consumer.stop();
    },
    async close() {
      await within(1000, leaving).catch(() => undefined);
      await Promise.all(consumers.map((consumer) => consumer.close()));
    },
  };
}
