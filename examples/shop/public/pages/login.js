import { send } from '../api.js';
import { element, form } from '../dom.js';

const USERS = ['shopper', 'student'];

export function loginPage(onLogin) {
  async function logIn({ username }) {
    await send('POST', '/api/session', { username, password: `${username}-password` });
    await onLogin();
  }
  const button = (value) =>
    element('button', { name: 'username', value, class: 'primary' }, `Log in as ${value}`);
  const step = (text) => element('li', {}, text);

  const content = [
    element('p', {}, 'The shop has two customers. Their passwords are filled in for you.'),
    form(logIn, USERS.map(button)),
    element('h2', {}, 'Things to try'),
    element(
      'ol',
      {},
      step('Open a few products and orders, and watch your waits. Compare with no prefetching.'),
      step('Review or buy a product. Then log in as the other customer, and look at it again.'),
      step('Add a distance, and turn on delivery.'),
      step('Open the dashboard to see what prefetching saved, and what it cost.'),
    ),
  ];
  return { title: 'Log in', content, untimed: true };
}
