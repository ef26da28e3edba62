import { setTimeout as sleep } from 'node:timers/promises';
import { playJourney } from './journey.js';
import { ACCOUNTS } from './seed.js';

const RUN_MS = 120_000;
const origin = `http://127.0.0.1:${process.env.PORT || 3000}`;
const until = Date.now() + RUN_MS;
const pause = () => sleep(200 + Math.random() * 900);

async function keepVisiting(account) {
  while (Date.now() < until) await playJourney(origin, { pause, account });
}

console.log(`Two shoppers visit ${origin} for two minutes. Watch at ${origin}/admin`);
try {
  await Promise.all([ACCOUNTS.shopper, ACCOUNTS.student].map(keepVisiting));
} catch (error) {
  console.error(`A visit failed: ${error.message}\nIs "npm start" running, with the same PORT?`);
  process.exit(1);
}
