import { z } from 'zod';
import { compilePath, type Path } from './json-path/path.js';
import * as is from './parse.js';

export interface Ignored {
  /** The path `$` is the whole body, whatever its type. */
  paths: (Path | '$')[];
  /** In lower case. */
  headers: string[];
}

const EXPECTED =
  "expected JSON paths such as '$.generatedAt' and header names, as a list or by route";

/** Here a key such as `valid?` needs no quotes. */
const pathOf = (text: string) =>
  text === '$' ? text : compilePath(text.replace(/\.([\w-]+\?)(?=[.[]|$)/g, ".['$1']"));

const isPath = (name: string) => name.startsWith('$');

function isValid(name: unknown): boolean {
  if (typeof name !== 'string') return false;
  if (!isPath(name)) return /^[\w-]+$/.test(name);
  try {
    pathOf(name);
    return /^\$($|[.[])/.test(name);
  } catch {
    return false;
  }
}

const names = is.listOf(z.custom<string>(isValid, EXPECTED)).transform((list): Ignored => ({
  paths: list.filter(isPath).map(pathOf),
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
