// One part in a process of its own. It ends by telling the parent how many goals were missed.
import { shortfalls } from './figures.js';
import { PARTS } from './parts.js';

const [name, effort] = process.argv.slice(2);
process.on('disconnect', () => process.exit(1));
const [, measure] = PARTS[name];
await measure(JSON.parse(effort));
process.send(shortfalls.length, () => process.exit());
