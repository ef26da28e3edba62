// For the `forefetch` command: says things in the words of the framework that a project uses.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { decodeText } from '../config/text.js';
import type { Framework } from '../jobs/run.js';
import { HIDDEN_TARGET } from '../monitor/advice.js';

export type { Framework };

export const HOW_TO_ATTACH: Record<Framework, string> = {
  express: 'Call prefetch.attach(app)',
  fastify: 'Register the forefetch/fastify plugin',
  nest: 'Import ForefetchModule.forRoot() in the root module',
};

function dependenciesIn(folder: string): string[] {
  const file = join(folder, 'package.json');
  try {
    const manifest = JSON.parse(decodeText(readFileSync(file))) as Record<
      string,
      object | undefined
    >;
    return Object.keys({ ...manifest.dependencies });
  } catch {
    return [];
  }
}

/** By the nearest package.json that depends on a framework, from `path` up to the repository's root. */
export function frameworkAt(path: string): Framework {
  const place = resolve(path);
  const names = dependenciesIn(place);
  if (names.includes('@nestjs/core')) return 'nest';
  if (names.includes('express')) return 'express';
  if (names.includes('fastify')) return 'fastify';
  const isTop = dirname(place) === place || existsSync(join(place, '.git'));
  return isTop ? 'express' : frameworkAt(dirname(place));
}

const MIDDLEWARE = /(?<![@\w])(?:prefetch\.)?(trigger|target|cache|noCache|readOnly)\(\)/g;

/** The engine's messages name Express's middleware. */
export function reword(message: string, framework: Framework): string {
  if (framework === 'express') return message;
  if (framework === 'fastify') return message.replace(/(?<![.\w])prefetch\.(?=\w+\()/g, 'app.$&');
  // A decorator cannot be hidden, and always runs after guards.
  return message
    .replace(` ${HIDDEN_TARGET}`, '')
    .replace(/; inside a function of your own.*|, after (its )?auth\./, '.')
    .replace('lacks its middleware', 'lacks its decorator')
    .replace(MIDDLEWARE, (_, name: string) => `@${name[0]?.toUpperCase()}${name.slice(1)}()`)
    .replace(/\bprefetch\.(?=\w+\()/g, 'ForefetchService.');
}
