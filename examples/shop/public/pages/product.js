import { send } from '../api.js';
import { element, form, price } from '../dom.js';
import { backToListing } from './products.js';

const review = ({ username, text }) => element('li', {}, element('b', {}, username), ' ', text);

export async function productPage({ url, get, go, accountChanged }) {
  const path = `/api${url.pathname}`;
  const { data: product } = await get(path);
  const left = product.variants.reduce((sum, { stock }) => sum + stock, 0);

  // The visitor may have moved on while a write was under way, and is then left where they are.
  async function buy() {
    await send('POST', `${path}/orders`);
    accountChanged();
    if (content[0].isConnected) await go('/orders');
  }
  async function postReview(fields) {
    await send('POST', `${path}/reviews`, fields);
    if (content[0].isConnected) await go(url);
  }

  const input = element('input', { name: 'text', required: '', maxlength: 2000 });
  const content = [
    element('p', {}, product.description),
    element('p', { class: 'price' }, price(product.priceCents)),
    element(
      'p',
      {},
      `${left} in stock · ★ ${product.rating.toFixed(1)} · ${product.weightGrams} g`,
    ),
    form(buy, element('button', { class: 'primary', disabled: left === 0 }, 'Buy one')),
    element('h2', {}, 'Reviews'),
    product.reviews.length > 0
      ? element('ul', { class: 'reviews' }, product.reviews.map(review))
      : element('p', {}, 'Nobody has reviewed this yet.'),
    form(postReview, element('label', {}, 'Your review', input), element('button', {}, 'Post')),
    element('nav', { 'aria-label': 'Pages' }, backToListing()),
  ];
  return { title: product.name, content };
}
