// Writes rules.schema.json into the given folder of compiled code, from the rules' zod schema.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const folder = process.argv[2];
const { rulesJsonSchema } = await import(pathToFileURL(join(folder, 'rules/index.js')).href);
writeFileSync(join(folder, 'rules.schema.json'), `${JSON.stringify(rulesJsonSchema(), null, 2)}\n`);
