import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { project } from './project.js';

test('check warns of a path that is text, and explain takes a user', async () => {
  const user = project({
    'rules/a.yaml': `rules:
  - trigger: { route: /a }
    targets:
      - { route: /b, query: { id: $.id, team: { strategy: fromUser, path: team } } }`,
  });
  const checked = await user.run('check');
  expect(checked.code).toBe(0);
  expect(checked.stdout).toMatch(/a.yaml:4: warning: query.id.*strategy: fromBody/);
  const explained = await user.run('explain', 'GET', '/a', '--user', '{"team":"red"}');
  expect(explained.stdout).toContain('&team=red');
});

function autoloading(route) {
  const user = project({
    'rules/a.yaml': 'rules: [{ trigger: { route: /items }, targets: [{ route: /items }] }]',
    'lib/items.ts': 'export const items: number[] = [1];',
    'routes/items/index.ts': route,
    'server.ts': `import { fileURLToPath } from 'node:url';
      import autoload from '@fastify/autoload';
      import Fastify from 'fastify';
      import forefetch from 'forefetch/fastify';
      const app = Fastify();
      try {
        await app.register(forefetch);
        await app.register(autoload, { dir: fileURLToPath(new URL('routes', import.meta.url)) });
        await app.listen({ port: 0, host: '127.0.0.1' });
      } catch (error: unknown) {
        app.log.error(error);
        process.exit(1);
      }`,
  });
  symlinkSync(
    join(root, 'node_modules/@fastify'),
    join(user.dir, 'node_modules/@fastify'),
    'junction',
  );
  return user.run('check', '--app', 'server.ts');
}

test('check loads the TypeScript files that Fastify autoloads', async () => {
  const result = await autoloading(`import { items } from '../../lib/items.js';
    export default async (app: any) => {
      app.get('/', { preHandler: [app.prefetch.trigger(), app.prefetch.target()] }, () => items);
    };`);
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining('no problems') });
});

test('check prints the error over which an app exits in silence', async () => {
  const { code, stderr } = await autoloading("export { default } from './absent.js';");
  expect(code).toBe(1);
  expect(stderr).toMatch(/ended the process with code 1[^]*absent\.js/);
});
