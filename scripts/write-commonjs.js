// Writes the CommonJS build, for loaders that cannot require an ES module, such as Jest's.
// It only transpiles, and only what the entry points reach: tsc checks the types.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { root } from './lib/paths.js';

// An import would first scan all of TypeScript for its exports.
const require = createRequire(import.meta.url);
const ts = require('typescript');
const manifest = require('../package.json');

const [dist] = process.argv.slice(2);
const commonjs = join(dist, 'cjs');
const compilerOptions = { module: 'commonjs', target: 'es2023', esModuleInterop: true };
const OWN_URL = "require('node:url').pathToFileURL(__filename).href";

const entries = Object.values(manifest.exports)
  .flatMap((entry) => entry.import?.default ?? [])
  .map((path) => join(dist, relative(join(root, 'dist'), join(root, path))));

function write(path, text) {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, text);
}

/** Converts the files with this ending that the entry points import, however indirectly. */
function convertAll(ending, convert) {
  const modules = new Set(entries);
  for (const module of modules) {
    const file = module.replace(/\.js$/, ending);
    const text = fs.readFileSync(file, 'utf8');
    for (const { fileName } of ts.preProcessFile(text).importedFiles) {
      if (fileName.startsWith('.')) modules.add(join(dirname(file), fileName));
    }
    write(join(commonjs, relative(dist, file)), convert(text));
  }
}

convertAll('.js', (text) => {
  const source = text.replaceAll('import.meta.url', OWN_URL);
  return ts.transpileModule(source, { compilerOptions, fileName: 'module.js' }).outputText;
});
// The same text: the package.json beside them makes TypeScript read them as CommonJS.
convertAll('.d.ts', (text) => text);
write(join(commonjs, 'package.json'), '{ "type": "commonjs" }\n');
