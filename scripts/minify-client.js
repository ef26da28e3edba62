// Pages without a bundler load the client as it is shipped.
import fs from 'node:fs';
import { join } from 'node:path';
import { minifySync } from 'rolldown/utils';

const [dist] = process.argv.slice(2);
const file = join(dist, 'client/index.js');
const options = { module: true, compress: { target: 'es2022' } };
const { code, errors } = minifySync(file, fs.readFileSync(file, 'utf8'), options);
if (errors.length > 0) throw new Error(`${file}: ${errors[0].message}`);
fs.writeFileSync(file, `${code}\n`);
