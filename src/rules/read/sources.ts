import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, extname, isAbsolute, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { didYouMean } from '../../config/nearest.js';
import { decodeText } from '../../config/text.js';
import { messageOf, SourceLocation, type Draft, type Faults } from '../source-location.js';
import { readJson } from './json.js';
import { readScript } from './script.js';
import { sizeFault } from './size.js';
import { readYaml } from './yaml.js';

const DEFAULT_FOLDER = 'rules';
const MAX_BYTES = 5_000_000;
const IGNORED = /^[._]|^node_modules$|^(package|tsconfig)\.json$|\.(d\.[cm]?ts|schema\.json)$/;

const READERS = { JSON: readJson, YAML: readYaml, script: readScript };

function formatOf(file: string): keyof typeof READERS | undefined {
  const extension = extname(file).toLowerCase();
  if (extension === '.json') return 'JSON';
  if (/^\.ya?ml$/.test(extension)) return 'YAML';
  return /^\.[cm]?[jt]s$/.test(extension) ? 'script' : undefined;
}

function shown(path: string): string {
  const short = relative('.', path);
  return short.startsWith('..') || isAbsolute(short) ? path : short || '.';
}

function readFile(file: string, size: number, location: SourceLocation): Draft[] | undefined {
  const format = formatOf(file);
  if (!format) return location.fault('a rule file ends in .yaml, .yml, .json, .ts, .js or .mjs.');
  if (size > MAX_BYTES)
    return location.fault('a rule file may be 5 MB at most. Split it in several.');

  const text = decodeText(readFileSync(file));
  const damaged = (line: string) => /[\0\uFFFD]/.test(line) && !/^\s*(#|\/\/)/.test(line);
  const line = text.split('\n').findIndex(damaged) + 1;
  if (line)
    return location.within({ line }).fault('not UTF-8 or UTF-16 text. Save the file as UTF-8.');
  if (!text.trim()) return [];
  const tooLarge = sizeFault(text, format);
  return tooLarge ? location.fault(tooLarge) : READERS[format](text, location, file);
}

function readPath(path: string, faults: Faults, seen: Set<string>): Draft[] {
  const location = new SourceLocation(faults, shown(path));
  try {
    if (!existsSync(path)) {
      const siblings = existsSync(dirname(path)) ? readdirSync(dirname(path)) : [];
      return location.fault(`no such file or folder.${didYouMean(basename(path), siblings)}`) ?? [];
    }
    const real = realpathSync(path);
    if (seen.has(real)) return [];
    seen.add(real);

    const stats = statSync(path);
    if (stats.isFile()) return readFile(path, stats.size, location) ?? [];
    return readdirSync(path)
      .filter((name) => !IGNORED.test(name))
      .sort()
      .map((name) => join(path, name))
      .filter((it) => formatOf(it) ?? statSync(it, { throwIfNoEntry: false })?.isDirectory())
      .flatMap((it) => readPath(it, faults, seen));
  } catch (error) {
    return location.fault(`cannot be read: ${messageOf(error)}`) ?? [];
  }
}

/** Every rule set that the `rules` option names. */
export function readSources(source: unknown, faults: Faults): Draft[] {
  if (source === undefined && !existsSync(DEFAULT_FOLDER)) return [];
  const sources: unknown[] = Array.isArray(source) ? source : [source ?? DEFAULT_FOLDER];
  const seen = new Set<string>();
  return sources.flatMap((item, index) => {
    const data = item instanceof URL ? fileURLToPath(item) : item;
    if (typeof data === 'string' && data) return readPath(resolve(data), faults, seen);
    return {
      data,
      location: new SourceLocation(faults, sources.length > 1 ? `rule set ${index + 1}` : ''),
    };
  });
}
