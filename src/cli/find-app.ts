// Guesses which file of the project in the current folder holds its app.
import { readFileSync, statSync } from 'node:fs';
import { posix } from 'node:path';
import { decodeText } from '../config/text.js';

const FOLDERS = ['', 'src/', 'lib/', 'server/', 'app/', 'api/'];
const NAMES = ['app', 'server', 'index', 'main'];
const ENDINGS = ['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts'];

const ATTACHES = /\.attach\(|forefetch\/fastify/;
const MAKES_APP = /\b(express|fastify)\(|\bNestFactory\b|\(['"](express|fastify)['"]\)\(/i;

const withEndings = (name: string) => ENDINGS.map((ending) => name + ending);
const textOf = (path: string) => decodeText(readFileSync(path));

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The package's `main`, and the scripts that its `start` runs. */
function namedByPackage(): string[] {
  try {
    const { main, scripts } = JSON.parse(textOf('package.json')) as {
      main?: string;
      scripts?: { start?: string };
    };
    const mains = main ? [main, ...withEndings(main), ...withEndings(`${main}/index`)] : [];
    const started = scripts?.start?.match(/[\w./-]+\.[cm]?[jt]s\b/g) ?? [];
    return [...mains, ...started].map((path) => posix.normalize(path));
  } catch {
    return [];
  }
}

/** A file that attaches an engine comes first, then one that makes an app, then any that exists. */
export function findApp(): string | undefined {
  const usual = NAMES.flatMap((name) => FOLDERS.flatMap((folder) => withEndings(folder + name)));
  const files = [...usual, ...namedByPackage()].filter(isFile);
  const holding = (sign: RegExp) => files.find((path) => sign.test(textOf(path)));
  return holding(ATTACHES) ?? holding(MAKES_APP) ?? namedByPackage().find(isFile) ?? files[0];
}
