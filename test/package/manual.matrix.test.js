// Puts the files of each framework's page into an app that has the packed package, and runs it.
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { redisSettings } from '../cli/project.js';
import { openBrowser } from '../support/browser.js';
import { INSTALL_MS } from './installed.js';
import { openPage, shell, startCommand } from './reader.js';

const FRAMEWORKS = ['express', 'fastify', 'nest'];
const browser = await openBrowser();

const RULE = `# rules/products.yaml
rules:
  - trigger: { route: /api/products }
    targets:
      - route: /api/products
        query:
          page: { strategy: incrementQuery, key: page }
`;

const handlers = (refuse, answer) => `// handlers.js
export function auth(req, res, next) {
  if (req.headers.authorization !== 'Bearer demo') return void ${refuse};
  req.user = { id: 1, role: 'admin' };
  next();
}
export const listProducts = (req, res) => void ${answer}({ page: Number(req.query.page) });
`;

const server = (port) => `// server.js
import { app } from './app.js';
app.listen({ port: ${port}, host: '127.0.0.1' }, () => console.log('Listening'));
`;

const nestFiles = (port) => [
  `// src/token.guard.ts
import { UnauthorizedException, type CanActivate, type ExecutionContext } from '@nestjs/common';
export class TokenGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    if (request.headers.authorization !== 'Bearer demo') throw new UnauthorizedException();
    request.user = { id: 1, role: 'admin' };
    return true;
  }
}
`,
  `// src/main.ts
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
const app = await NestFactory.create(AppModule);
await app.listen(${port}, '127.0.0.1');
console.log('Listening');
`,
  `// tsconfig.json
{
  "compilerOptions": {
    "module": "NodeNext",
    "types": ["node"],
    "rootDir": "src",
    "outDir": "dist",
    "experimentalDecorators": true,
    "emitDecoratorMetadata": true,
    "skipLibCheck": true
  }
}
`,
];

/** What a page takes for granted: the reader's own app. */
const APPS = {
  express: {
    packages: 'express',
    files: (port) => [handlers('res.sendStatus(401)', 'res.json'), server(port)],
    command: 'node server.js',
  },
  fastify: {
    packages: 'fastify',
    files: (port) => [handlers('res.code(401).send()', 'res.send'), server(port)],
    command: 'node server.js',
  },
  nest: {
    packages:
      '@nestjs/common @nestjs/core @nestjs/platform-express reflect-metadata rxjs typescript @types/node',
    files: nestFiles,
    build: 'npx tsc',
    command: 'node dist/main.js',
  },
};

const FIRST_HIT = `
curl -i -H "$AUTH" "$API/products?page=1"   # Cache-Status: forefetch; fwd=miss
sleep 1
curl -i "$API/products?page=2"              # 401
curl -i -H "$AUTH" "$API/products?page=2"   # Cache-Status: forefetch; hit
curl -i -H "$AUTH" "$API/dashboard"         # 200
`;

const OTHER_HANDLERS = `
curl -i -H "$AUTH" -H 'Content-Type: application/json' -d '{"urls":["/api/products?page=7"]}' "$API/hints"   # 202
sleep 1
curl -i -H "$AUTH" "$API/products?page=7"   # Cache-Status: forefetch; hit
curl -i -H "$AUTH" -X POST "$API/restock"   # 204
curl -i -H "$AUTH" "$API/products?page=8"   # Cache-Status: forefetch; fwd=miss
curl -i -H "$AUTH" "$API/metrics"           # 200
`;

test.for(FRAMEWORKS)('docs/%s.md works as written', { timeout: INSTALL_MS }, async (framework) => {
  const { packages, files, build, command } = APPS[framework];
  const reader = await openPage(`docs/${framework}.md`);
  const blocks = reader.blocks.map(({ code }) => code);
  const curl = (lines) =>
    reader.curl(
      `API=http://127.0.0.1:${reader.port}/api AUTH='Authorization: Bearer demo'${lines}`,
    );

  const install = `mkdir ../my-app && npm pack --pack-destination ../my-app && cd ../my-app
npm init -y && npm pkg set type=module
npm install ${packages} ./forefetch-*.tgz
`;
  await reader.follow({ language: 'sh', code: install });
  for (const code of [...blocks, ...files(reader.port), RULE]) reader.write(code);
  if (build) await shell(reader.folder, build);

  await reader.start(command);
  await curl(FIRST_HIT);
  await curl(OTHER_HANDLERS);

  const env = redisSettings();
  // Fastify's page refers to Express's for the worker.
  const worker = framework === 'fastify' ? await openPage('docs/express.md') : reader;
  const { code } = worker.blocks.find(({ code }) => code.startsWith('npx forefetch worker'));
  await Promise.all([
    startCommand(code, 'Worker ready', reader.folder, env),
    reader.start(command, env),
  ]);
  await curl(FIRST_HIT);
});

test.each(FRAMEWORKS)('npm run example:%s hits, and has a dashboard', async (framework) => {
  // Without the script that builds first: the test run has done that.
  const script = `npm run --ignore-scripts example:${framework}`;
  const { output } = await startCommand(script, '/api/profile\n', root, { PORT: '0' });
  const [, dashboard, lines] = /dashboard at (\S+)\. Try:(.*)/s.exec(output);
  expect(await shell(root, lines)).toMatch(/^cache-status: forefetch; hit\r$/im);

  const page = await browser.newPage();
  await page.goto(dashboard);
  await expect
    .poll(() => page.reload().then(() => page.innerText('body')))
    .toContain('after-login');
  await page.fill('#tag', 'profile');
  const posted = page.waitForResponse((response) => response.request().method() === 'POST');
  await page.click('text=Clear tag');
  expect((await posted).status()).toBe(200);
});
