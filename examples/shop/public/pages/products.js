import { hint } from '../api.js';
import { element, link, price } from '../dom.js';

const CATEGORIES = ['kitchen', 'garden', 'office', 'travel'];

const queryOf = (category, page) => new URLSearchParams({ ...(category && { category }), page });

function listingLink(query, text, attributes) {
  return link(`/?${query}`, { ...hint(`/api/products?${query}`), ...attributes }, text);
}

let lastQuery = queryOf('', 1);
export const backToListing = () => listingLink(lastQuery, 'Back to the products');

function card({ id, name, category, priceCents, rating }) {
  return element(
    'li',
    { class: category },
    link(`/products/${id}`, hint(`/api/products/${id}`), name),
    element('p', {}, element('b', {}, price(priceCents)), ` · ★ ${rating.toFixed(1)}`),
  );
}

export async function productsPage({ url, get }) {
  const category = url.searchParams.get('category') ?? '';
  const query = queryOf(category, url.searchParams.get('page') ?? 1);
  const { data, meta } = await get(`/api/products?${query}`);
  lastQuery = query;

  const tab = (name) =>
    listingLink(queryOf(name, 1), name || 'all', { 'aria-current': name === category });
  const content = [
    element('nav', { class: 'tabs', 'aria-label': 'Categories' }, ['', ...CATEGORIES].map(tab)),
    element('ul', { class: 'cards' }, data.map(card)),
    element(
      'nav',
      { 'aria-label': 'Pages' },
      meta.page > 1 && listingLink(queryOf(category, meta.page - 1), 'Previous page'),
      meta.hasNext && listingLink(queryOf(category, meta.page + 1), 'Next page'),
    ),
  ];
  return { title: `Products${category && `: ${category}`}, page ${meta.page}`, content };
}
