import { randomInt } from 'node:crypto';
import type { Cluster, Redis } from 'ioredis';
import type { RedisSource } from '../../config/redis-source.js';
import { connect, isCluster, type Client } from './connection.js';

const RETRY_MS = 250;

export interface SubscriptionListener {
  onMessage(message: string): void;
  /** Each attempt to subscribe ends here, with its error if it failed. */
  onAttempt(error?: Error): void;
}

/**
 * Listens to one channel, and again after each lost connection. A cluster passes every message to
 * every node, so any one will do; a `Cluster`'s own subscriber cannot connect without INFO.
 */
export class Subscription {
  #connection: Client | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    source: RedisSource,
    client: Client,
    private readonly channel: string,
    private readonly listener: SubscriptionListener,
  ) {
    if (!isCluster(client)) {
      this.#listenOn(connect(source, 'patient', () => undefined));
      return;
    }
    client.once('ready', () => this.#listenOnAnyNode(client));
    // A node that vanishes closes no connection.
    client.on('-node', ({ options: gone }: Redis) => {
      const { host, port } = (this.#connection as Redis | undefined)?.options ?? {};
      if (host === gone.host && port === gone.port) this.#connection?.disconnect();
    });
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#retry);
    this.#connection?.disconnect();
  }

  #listenOnAnyNode(cluster: Cluster): void {
    if (this.#closed) return;
    const again = () => {
      this.#connection = undefined;
      if (this.#closed) return;
      this.#retry = setTimeout(() => this.#listenOnAnyNode(cluster), RETRY_MS).unref();
    };
    const nodes = cluster.nodes('master');
    const node = nodes[randomInt(nodes.length || 1)];
    if (!node) return again();
    const connection = node.duplicate({ lazyConnect: false, retryStrategy: () => null });
    this.#listenOn(connection.on('error', () => undefined).once('end', again));
  }

  #listenOn(connection: Client): void {
    this.#connection = connection;
    connection.on('message', (_channel: string, text: string) => this.listener.onMessage(text));
    connection.on('ready', () => {
      connection.subscribe(this.channel).then(
        () => this.listener.onAttempt(),
        (error: Error) => this.listener.onAttempt(error),
      );
    });
  }
}
