// The worker's entry: `forefetch worker --app workers/shop.js`, or `check` in place of `worker`.
// It builds the same app as the web process and exports it without listening.
import { createShop } from '../examples/shop/shop.js';

export const { app } = createShop();
