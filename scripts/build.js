import { build } from './lib/build.js';

const errors = await build();
if (errors) {
  console.error(errors);
  process.exitCode = 1;
}
