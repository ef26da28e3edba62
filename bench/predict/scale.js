import { Predictor } from '../../dist/learning/index.js';

const STEP = 200_000;

/** Journeys of four requests, by 500 users at a time. No URL comes twice. */
function requestAt(n) {
  const journey = Math.floor(n / 2000) * 500 + (n % 500);
  const order = `/api/orders/${journey}`;
  const urls = [
    order,
    `${order}/lines?page=1`,
    `${order}/lines?page=2`,
    `/api/invoices/${journey * 7}`,
  ];
  return [`user ${journey}`, { url: urls[Math.floor(n / 500) % 4], at: n * 10 }];
}

/** Prints speed and heap as the model learns. False if the heap keeps growing. */
export function scale(ttl) {
  const predictor = new Predictor({ ttl });
  const heaps = [];
  for (let done = 0; done < 5 * STEP; done += STEP) {
    const started = process.cpuUsage();
    for (let n = done; n < done + STEP; n++) predictor.learn(...requestAt(n));
    const { user, system } = process.cpuUsage(started);
    const rate = Math.round((1e6 * STEP) / (user + system));
    globalThis.gc();
    heaps.push(process.memoryUsage().heapUsed / 2 ** 20);
    console.log(`${done + STEP} URLs: ${rate} a CPU second, heap ${heaps.at(-1).toFixed(0)} MiB`);
  }
  console.log(`${predictor.rules().length} rules`);
  return heaps.at(-1) < 1.2 * heaps[0];
}
