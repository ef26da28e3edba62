import type { MongoClient, MongoClientOptions } from 'mongodb';
import type { MongoSource } from '../../config/backend.js';
import { loadPeer } from '../../config/optional-peer.js';
import { markOwn } from '../database/own-connections.js';

/** A call that was given up must not wait on in the driver, or be sent again. */
const OWN: MongoClientOptions = {
  appName: 'forefetch',
  maxPoolSize: 10,
  serverSelectionTimeoutMS: 2000,
  waitQueueTimeoutMS: 2000,
  socketTimeoutMS: 10_000,
  minHeartbeatFrequencyMS: 100,
  retryReads: false,
  retryWrites: false,
  ignoreUndefined: true,
  promoteBuffers: true,
};

/** The options that say how to reach a server. */
const ROUTE =
  /^(tls|proxy|checkServer|secure)|^(replicaSet|directConnection|serverApi|ca|cert|crl|key|pfx|passphrase|ciphers|servername|rejectUnauthorized|family|lookup)$/;

/**
 * Always a client of the engine's own. The app's is only read, so its pool, its listeners and its
 * lifetime stay its own, and its read preference cannot lead to a stale token.
 */
export function clientFor(source: MongoSource): MongoClient {
  if (typeof source === 'string') {
    const driver = loadPeer('mongodb', 'forefetch: MongoDB') as typeof import('mongodb');
    return markOwn(new driver.MongoClient(source, OWN));
  }
  const { options } = source as MongoClient;
  const { srvHost, hosts, dbName, credentials } = options;
  const address = srvHost
    ? `mongodb+srv://${srvHost}`
    : `mongodb://${hosts.map((host) => (host.socketPath ? encodeURIComponent(host.socketPath) : host.toString())).join()}`;
  const route = Object.entries(options).filter(([name]) => ROUTE.test(name));
  const srv = srvHost ? { srvServiceName: options.srvServiceName } : {};
  const login = credentials && {
    auth: { username: credentials.username, password: credentials.password },
    // Left to its default, it may still be named by the DNS record of an SRV address.
    authSource: credentials.source === dbName ? undefined : credentials.source,
    authMechanism: credentials.mechanism,
    authMechanismProperties: credentials.mechanismProperties,
  };
  const given = { ...Object.fromEntries(route), ...login, ...srv, ...OWN };
  const Client = source.constructor as typeof MongoClient;
  return markOwn(new Client(`${address}/${encodeURIComponent(dbName)}`, given));
}
