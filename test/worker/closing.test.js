import { expect, test } from 'vitest';
import { as } from '../support/http.js';
import { pageRules, pathsOf, startOrders } from '../support/order-page.js';
import { BACKENDS, gate } from '../support/site.js';

test.each(BACKENDS)(
  'close() lets a chain’s running prefetch finish, and starts no further level: %s',
  async (backend) => {
    const [order, , customer] = pathsOf(1001);
    const site = await startOrders({ backend }, { rules: pageRules() });
    const held = site.holds.set(order, gate()).get(order);
    await site.get('/orders', as('u1'));
    await held.reached;
    const closing = site.worker.prefetch.close();
    held.open();
    await closing;
    expect(site.seen('stored').map(({ path }) => path)).toContain(order);
    expect(site.seen('dropped')).toContainEqual(
      expect.objectContaining({ path: customer, reason: 'closing' }),
    );
    expect(site.runs).not.toContain(customer);
  },
);
