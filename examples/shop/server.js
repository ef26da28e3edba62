import { sharedBackEnd } from './back-end.js';
import { ACCOUNTS } from './seed.js';
import { UPSTREAM_DELAY_MS } from './shop.js';
import { createShowroom } from './showroom/showroom.js';

const port = process.env.PORT || '3000';
const shop = createShowroom();

try {
  const origin = await shop.listen(Number(port));
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => shop.close());
  console.log(`The shop is at ${origin}. Its handlers wait ${UPSTREAM_DELAY_MS} ms each.

Open it in a browser. Its dashboard is at ${origin}/admin/prefetch.
Or log in here, then look for "Cache-Status: forefetch; hit" on the profile:

  curl -c .cache/cookies -H 'Content-Type: application/json' \\
    -d '${JSON.stringify(ACCOUNTS.shopper)}' ${origin}/api/session
  curl -b .cache/cookies -i ${origin}/api/profile
`);
  const backEnd = sharedBackEnd();
  if (backEnd?.needsWorker) console.log(`With ${backEnd.name}, "npm run worker" must run too.`);
} catch (error) {
  console.error(`Cannot listen on port ${port}: ${error.message}\nSet PORT to a free port.`);
  process.exitCode = 1;
  await shop.close();
}
