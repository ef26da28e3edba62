// Pages without a bundler load the client as it is shipped, so it is one small file.
import fs from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';

const folder = join(process.argv[2], 'client');
const input = join(folder, 'index.js');
const minify = { compress: { target: 'es2022' } };
const { output } = await build({ input, write: false, output: { minify, comments: false } });
for (const name of fs.readdirSync(folder)) if (name.endsWith('.js')) fs.rmSync(join(folder, name));
fs.writeFileSync(input, output[0].code);
