import { Cluster } from 'ioredis';
import Libsql from 'libsql';
import { describe, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../support/postgres.js';
import { optionsFor } from '../../support/site.js';
import { startCluster } from '../../support/topologies.js';
import { owned } from './notes.js';
import { stallingLink } from './stalling-link.js';
import { expectNoStaleRead, expectNoStaleReadAt, stallOf } from './stalls.js';

describe('a change that is answered while the store stalls is seen through another process', () => {
  test('on a Cluster', async () => {
    const { nodes, addresses } = await owned(startCluster({ size: 2 }));
    const pathTo = async () => {
      const links = await Promise.all(nodes.map(({ url }) => stallingLink(url)));
      const near = links.map(({ port }) => ({ host: '127.0.0.1', port }));
      const natMap = Object.fromEntries(
        addresses.map(({ host, port }, index) => [`${host}:${port}`, near[index]]),
      );
      return { links, redis: new Cluster(near, { natMap, lazyConnect: true }) };
    };
    const [reader, writer] = [await pathTo(), await pathTo()];
    await expectNoStaleRead('redis', {
      readerOptions: { redis: reader.redis },
      writerOptions: { redis: writer.redis },
      stall: stallOf(reader.links, writer.links),
    });
  });

  test('on PostgreSQL', async () => {
    const { url } = await owned(startPostgres({ settings: { fsync: 'off' } }));
    await expectNoStaleReadAt('postgres', url);
  });

  test('on SQLite', async () => {
    const { sqlite } = optionsFor('sqlite');
    const db = new Libsql(sqlite);
    onTestFinished(() => void db.close());
    const wake = () => db.inTransaction && db.exec('COMMIT');
    const stall = () => (db.exec('BEGIN IMMEDIATE'), { wakeReader: wake, wakeWriter: wake });
    await expectNoStaleRead('sqlite', { readerOptions: { sqlite }, stall });
  });
});
