import { z } from 'zod';
import * as is from './parse.js';

/** One step of a JSON path. Without a `key` it matches any; a `deep` one, at any depth. */
export interface PathStep {
  key: string | undefined;
  deep: boolean;
}

export interface Ignored {
  paths: PathStep[][];
  /** In lower case. */
  headers: string[];
}

const STEP = /(\.\.?)([^.[\]\s]+)|(\.\.)?\[(?:(\*|\d+)|'([^']*)'|"([^"]*)")\]/gy;
const EXPECTED =
  "expected JSON paths such as '$.generatedAt' and header names, as a list or by route";

function stepsOf(path: string): PathStep[] | undefined {
  const found = [...path.slice(1).matchAll(STEP)];
  if (`$${found.map(([text]) => text).join('')}` !== path) return undefined;
  return found.map(([, dots, name, deep, index, single, double]) => {
    const bare = name ?? index;
    return {
      key: bare === '*' ? undefined : (bare ?? single ?? double),
      deep: (dots ?? deep) === '..',
    };
  });
}

const isPath = (name: string) => name.startsWith('$');
const isValid = (name: unknown) =>
  typeof name === 'string' && (isPath(name) ? stepsOf(name) !== undefined : /^[\w-]+$/.test(name));

const names = is.listOf(z.custom<string>(isValid, EXPECTED)).transform((list): Ignored => ({
  paths: list.filter(isPath).map((path) => stepsOf(path) ?? []),
  headers: list.filter((name) => !isPath(name)).map((name) => name.toLowerCase()),
}));

/** By route pattern, where `*` stands for every route. */
export const ignoredDifferences = z.preprocess(
  (value) => (typeof value === 'object' && !Array.isArray(value) ? value : { '*': value }),
  z
    .record(z.string(), names, EXPECTED)
    .refine(
      (routes) => Object.keys(routes).every((route) => route === '*' || route.startsWith('/')),
      "expected route patterns such as '/orders/:id', or '*', as its keys",
    ),
);

export function ignoredAt(routes: Record<string, Ignored> | undefined, route: string): Ignored {
  const both = [routes?.['*'], routes?.[route]];
  return {
    paths: both.flatMap((one) => one?.paths ?? []),
    headers: both.flatMap((one) => one?.headers ?? []),
  };
}
