import type { Stats } from '../types.js';
import { markup, type Markup } from './html.js';
import { linkTo, type Notice, type View } from './view.js';

const MAX_SUGGESTIONS = 200;

export const filterForm = ({ range, find }: View): Markup => markup`
<form role="search" action="#rules">${range ? markup`<input type="hidden" name="range" value="${range}">` : ''}
<input type="search" name="find" value="${find ?? ''}" aria-label="Filter rules and routes" placeholder="Rule or route">
<button>Filter</button></form>`;

const noticeLine = ({ status, text }: Notice) =>
  markup`<p class="${status === 200 ? 'done' : 'error'}">${text}</p>`;

export function clearForms({ routes }: Stats, view: View): Markup {
  const form = (field: string, label: string, more: Markup) => markup`
<form method="post" action="${linkTo(view)}#clear"><label for="${field}">${label}</label>
<input id="${field}" name="${field}" required maxlength="800" autocomplete="off" autocapitalize="none" spellcheck="false" ${more}>
<button>Clear ${field}</button></form>`;
  const options = routes
    .slice(0, MAX_SUGGESTIONS)
    .map(({ route }) => markup`<option value="${route}"></option>`);
  return markup`<h2>Clear entries</h2>
<p class="note">For every user, in all processes. The next requests for them run live.</p>
<div class="forms">${form('tag', 'Tag', markup`placeholder="product:42"`)}
${form('route', 'Route', markup`list="known-routes" placeholder="Name, pattern or one path"`)}</div>
<datalist id="known-routes">${options}</datalist>
<div id="notice" role="status">${view.notice && noticeLine(view.notice)}</div>`;
}
