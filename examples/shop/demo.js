import { setTimeout as sleep } from 'node:timers/promises';
import { playJourney } from './journey.js';
import { createShop, UPSTREAM_DELAY_MS } from './shop.js';

const READING_MS = 200;

// The demo is always embedded, whatever the shell has set up for `npm start`.
for (const name of Object.keys(process.env)) {
  if (name.startsWith('PREFETCH_')) delete process.env[name];
}

async function visit(enabled) {
  const shop = createShop({ prefetch: { enabled }, database: ':memory:' });
  try {
    const responses = await playJourney(await shop.listen(), { pause: () => sleep(READING_MS) });
    const waitMs = responses.reduce((sum, response) => sum + response.waitMs, 0);
    return { responses, waitMs, runs: shop.runs.live + shop.runs.prefetched };
  } finally {
    await shop.close();
  }
}

function printRow(label, without, withPrefetch, note = '') {
  const cells = [without, withPrefetch].map((cell) => String(cell).padStart(9));
  console.log(`${label.padEnd(54)}${cells.join('')}  ${note}`.trimEnd());
}

const ms = ({ waitMs }) => `${Math.round(waitMs)} ms`;

console.log(`Playing a shopper's journey without, then with prefetching.
Handlers wait ${UPSTREAM_DELAY_MS} ms, standing for a slow upstream; the shopper reads for ${READING_MS} ms.
`);
const plain = await visit(false);
const prefetched = await visit(true);

printRow('Request', 'Without', 'With');
prefetched.responses.forEach((response, index) => {
  const { method, url, outcome } = response;
  printRow(`${method} ${url}`, ms(plain.responses[index]), ms(response), outcome);
});
console.log();
printRow('Total wait', ms(plain), ms(prefetched));
printRow('Handler runs', plain.runs, prefetched.runs);
