/* global addEventListener, document, history, location, scrollTo */
import { connect, request, send } from './api.js';
import { byId, element, link, showError } from './dom.js';
import { loginPage } from './pages/login.js';
import { forgetOrders, ordersPage } from './pages/orders.js';
import { productPage } from './pages/product.js';
import { productsPage } from './pages/products.js';
import { settings, watchSwitches } from './switches.js';
import { showWait } from './waits.js';

let latest;
let accountIsShown = false;

function pageOf({ pathname }) {
  if (pathname.startsWith('/products/')) return productPage;
  return pathname.startsWith('/orders') ? ordersPage : productsPage;
}

async function showAccount(get) {
  const [profile, totals] = await Promise.all([get('/api/profile'), get('/api/dashboard')]);
  byId('user').textContent = `${profile.data.username} · ${totals.data.orders} orders`;
  byId('account').hidden = false;
  accountIsShown = true;
}

/** Shows the page that the address names. A newer call aborts this one, so the last click wins. */
async function load({ focus = true } = {}) {
  latest?.abort();
  const { signal } = (latest = new AbortController());
  const started = performance.now();
  const requests = [];
  async function get(url) {
    const response = await request(url, { signal });
    signal.throwIfAborted();
    requests.push({ url, outcome: response.outcome });
    return response;
  }

  byId('error').textContent = '';
  byId('page').ariaBusy = 'true';
  const loading = pageOf(location)({ url: new URL(location), get, go, accountChanged });
  const [page] = await Promise.all([loading, accountIsShown || showAccount(get)]).catch((error) => [
    signal.aborted || pageFor(error),
  ]);
  if (signal.aborted) return;

  document.title = `${page.title} · The forefetch shop`;
  byId('page').replaceChildren(element('h1', {}, page.title), ...page.content);
  byId('page').ariaBusy = null;
  if (!page.untimed) showWait(page.title, performance.now() - started, requests, settings());
  if (!focus) return;
  byId('page').focus({ preventScroll: true });
  if (byId('page').getBoundingClientRect().top < 0) scrollTo(0, 0);
}

function pageFor(error) {
  if (error.status === 401) {
    accountChanged();
    byId('account').hidden = true;
    return loginPage(load);
  }
  showError(error);
  const content = [link('/', {}, 'See all products')];
  return { title: 'This page did not load', content, untimed: true };
}

function accountChanged() {
  accountIsShown = false;
  forgetOrders();
}

function go(href) {
  if (new URL(href, location).href !== location.href) history.pushState(null, '', href);
  return load();
}

document.addEventListener('click', (event) => {
  const anchor = event.target.closest('a[data-page]');
  if (!anchor || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  go(anchor.href);
});
addEventListener('popstate', () => load());
byId('skip').addEventListener('click', () => byId('page').focus());
byId('log-out').addEventListener('click', () => {
  send('DELETE', '/api/session').then(() => load(), showError);
});
watchSwitches(() => {
  connect(settings());
  load({ focus: false });
});
