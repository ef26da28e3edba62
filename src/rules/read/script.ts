import { extname } from 'node:path';
import { types } from 'node:util';
import packages from '../../config/packages.cjs';
import { defineStrategy } from '../strategies/index.js';
import { messageOf, type Draft, type SourceLocation } from '../source-location.js';
import { defineRules } from '../types.js';
import { outlineObjects } from './outline.js';

const ENTRY_POINTS = ['forefetch', 'forefetch/fastify', 'forefetch/nest'];

function evaluate(text: string, filename: string): unknown {
  const jiti = packages.jiti().createJiti(filename, {
    fsCache: false,
    interopDefault: false,
    // Loading the real package synchronously would compile a second copy of all of it.
    virtualModules: Object.fromEntries(
      ENTRY_POINTS.map((name) => [name, { defineRules, defineStrategy }]),
    ),
  });
  const ext = extname(filename).toLowerCase();
  const exported: unknown = jiti.evalModule(text, {
    filename,
    ext,
    async: false,
    forceTranspile: true,
  });
  const module = Object(exported) as { default?: unknown };
  return 'default' in module ? module.default : exported;
}

function lineOf(error: unknown, file: string): number {
  const trace = types.isNativeError(error) ? `${error.message}\n${error.stack}` : '';
  return Number.parseInt(trace.split(`${file}:`)[1] ?? '') || 1;
}

export function readScript(text: string, location: SourceLocation, file: string): Draft[] {
  let data: unknown;
  try {
    data = evaluate(text, file);
  } catch (error) {
    const failure = location.within({ line: lineOf(error, file) });
    return failure.fault(`cannot be loaded: ${messageOf(error)}`) ?? [];
  }
  const outline = outlineObjects(text).findLast(
    ({ members }) => members?.has('rules') || members?.has('routes'),
  );
  if (outline && Object.keys(Object(data) as object).length === 0) {
    return (
      location.within(outline).fault('the rules are not exported. Add "export default".') ?? []
    );
  }
  return [{ data, location: location.within(outline) }];
}
