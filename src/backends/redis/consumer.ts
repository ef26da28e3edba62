import { Worker } from 'bullmq';
import { BullConsumer, WORKER_OPTIONS } from '../bullmq/consumer.js';
import type { Consumer } from '../queue.js';
import { hangUp, withCopies, type Client } from './connection.js';

export function redisConsumer(
  client: Client,
  name: string,
  prefix: string,
  onError: (error: Error) => void,
): Consumer {
  const connections = withCopies(client);
  const worker = new Worker(name, null, { ...WORKER_OPTIONS, connection: client, prefix });
  return new BullConsumer(worker, onError, {
    connected: () => client.status === 'ready',
    take: (token) => worker.getNextJob(token),
    // BullMQ reopens a stuck connection even if it was closed meanwhile, and the process lives on.
    hangUp: () => connections.forEach((connection) => hangUp(connection)),
  });
}
