import { MongoClient } from 'mongodb';
import { expect, test } from 'vitest';
import { as } from '../../support/http.js';
import { startMongo, withMongo } from '../../support/mongo.js';
import { answersRightly, prefetchFor, prefetchingWorks, read } from '../faults/notes.js';
import { expectProblem, fileServer, notesOn, unready } from './support.js';

const server = fileServer(async () => {
  const started = await startMongo({ args: ['--auth'] });
  await started.admin({ createUser: 'root', pwd: 'right', roles: ['root'] });
  return started;
});

const urlOf = (login) => server.url.replace('//', `//${login}@`);
const asRoot = (command) =>
  withMongo(`${urlOf('root:right')}?authSource=admin`, (client) => client.db().command(command));

test('names a wrong password and a missing privilege, and starts once that is granted', async () => {
  await asRoot({ createUser: 'reader', pwd: 'right', roles: ['read'] });
  const refused = await unready(urlOf('reader:hunter2'));
  await expectProblem(refused, /refuses the login.*Check the user/);
  await answersRightly(refused);
  expect(JSON.stringify([refused.logs, refused.events])).not.toContain('hunter2');

  const site = await unready(urlOf('reader:right'), { storeTimeout: '1s' });
  await expectProblem(site, /denies this user a privilege.*readWrite/);
  await answersRightly(site);
  await asRoot({ grantRolesToUser: 'reader', roles: ['readWrite'] });
  await prefetchingWorks(site);
});

test('logs in as the app’s client does, and serves nothing once a write is refused', async () => {
  const auth = { username: 'writer', password: 'p@ss/word' };
  await asRoot({ createUser: auth.username, pwd: auth.password, roles: ['readWrite'] });
  const site = await notesOn(new MongoClient(server.url, { auth }), { storeTimeout: '2s' });
  const writer = await site.another();
  await prefetchFor(site, 'ann');
  await asRoot({ updateUser: 'writer', roles: ['read'] });
  await writer.post('/note', as('ann'));
  expect(await read(site, 'ann', 1)).toBe('bypass');
});
