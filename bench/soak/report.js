import { FAULTS } from './faults.js';
import { flatness, printMemory } from './memory.js';

/** The keys that may stay: the servers last seen, and BullMQ's own. */
const FIXED = /:(\{board\}:server|l:\w+|\{prefetch\}:prefetch:(id|meta|marker))$/;

const list = (counts) =>
  Object.entries(counts)
    .map(([name, count]) => `  ${name}: ${count}`)
    .sort()
    .join('\n');

/** Prints the figures and the requirements. Returns true if all of them are met. */
export function report({ ledger, fleet, stale, faults, memory, keys, users, seconds, wanted }) {
  const { requests, writes, hit, joined, miss, bypass, wrong, failed } = ledger.counts;
  printMemory(memory);
  console.log(`\nFaults\n${list(faults)}\n\nEvents\n${list(fleet.events)}`);
  console.log(`\nKeys after the last ttl\n  ${keys.slice(0, 20).join('\n  ')}`);
  for (const example of [...ledger.examples, ...stale.forbidden.slice(0, 10)]) {
    console.log(JSON.stringify(example));
  }
  console.log(`
${requests} requests from ${users} users in ${seconds.toFixed(0)} s
Reads of targets: ${hit} hits, ${joined} joined, ${miss} misses, ${bypass} bypassed
Writes: ${writes}, of which ${fleet.undelivered.size} were a user's own that could not reach the store
Stale answers that guarantee 4 allows: ${stale.allowed.length}
`);

  const stray = keys.filter((key) => !FIXED.test(key));
  const spared = Object.keys(FAULTS).filter((name) => !faults[name]);
  const requirements = [
    [wrong === 0, `wrong-user answers: ${wrong}`],
    [stale.forbidden.length === 0, `other stale answers after a write: ${stale.forbidden.length}`],
    [failed === 0, `failed requests: ${failed}`],
    [fleet.crashes.length === 0, `crashed processes: ${fleet.crashes.join(', ') || 0}`],
    [hit > 0, `hits: ${hit}`],
    [spared.length === 0, `faults never injected: ${spared.join(', ') || 0}`],
    ...(wanted ? [[requests >= wanted, `requests: ${requests} of ${wanted}`]] : []),
    ...flatness(memory),
    [stray.length === 0, `keys beyond the fixed ones: ${stray.length}`],
  ];
  for (const [met, text] of requirements) console.log(`${met ? 'ok  ' : 'FAIL'} ${text}`);
  return requirements.every(([met]) => met);
}
