import { byId, element } from './dom.js';

const KEPT = 7;
const MODES = { off: 'No prefetching', rules: 'Rules', learning: 'Learning' };

const badge = (outcome, text = outcome) => element('span', { class: `badge ${outcome}` }, text);

function badges(requests) {
  return Object.entries(Object.groupBy(requests, ({ outcome }) => outcome)).map(
    ([outcome, { length }]) => badge(outcome, length > 1 ? `${length} × ${outcome}` : outcome),
  );
}

/** Adds a page to the list of waits. Its row opens to show each request. */
export function showWait(title, ms, requests, { mode, distance, delivery }) {
  const wait = () => element('strong', {}, `${Math.round(ms)} ms`);
  const setting = [MODES[mode], delivery && 'delivery', distance && `${distance} ms away`];
  const summary = element(
    'summary',
    {},
    element('span', {}, title),
    wait(),
    element('small', {}, setting.filter(Boolean).join(', ')),
    element('span', {}, badges(requests)),
  );
  const lines = requests.map(({ url, outcome }) => element('li', {}, url, ' ', badge(outcome)));
  byId('latest').replaceChildren('This page: ', wait(), ' ', ...badges(requests));
  byId('waits').prepend(element('details', {}, summary, element('ul', {}, lines)));
  byId('waits').children[KEPT]?.remove();
}
