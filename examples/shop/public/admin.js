/* global document, location */
import { send } from './api.js';
import { byId, showError } from './dom.js';

const form = document.querySelector('form');
// The address can only choose between the two, so it cannot lead to another site.
const wanted = new URLSearchParams(location.search).get('to');
const dashboard = wanted === '/admin/learning' ? wanted : '/admin/prefetch';

form.addEventListener('submit', (event) => {
  event.preventDefault();
  const fields = Object.fromEntries(new FormData(form));
  send('POST', '/admin/session', fields).then(() => location.replace(dashboard), showError);
});
byId('log-out').addEventListener('click', () => {
  send('DELETE', '/admin/session').then(() => location.assign('/'), showError);
});
// Until now, the form would have been sent without this script.
for (const button of form.querySelectorAll('button')) button.disabled = false;
