/** Refreshes the figures, and sends the forms without leaving the page. Both are optional. */
export const SCRIPT = `
const EVERY_MS = 5000;
const byId = (id) => document.getElementById(id);
const toggle = byId('refresh').firstElementChild;
let latest = 0;

async function load(url, init) {
  const response = await fetch(url, { ...init, signal: AbortSignal.timeout(15000) }).catch(() => {
    throw new Error('the server cannot be reached');
  });
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  if (page.getElementById('stamp')) return page;
  const lapsed = response.redirected || [401, 403].includes(response.status);
  throw new Error(lapsed ? 'access was refused, so log in again' : 'the server answered ' + response.status);
}

function say(id, text) {
  if (byId(id).textContent === text) return;
  const line = Object.assign(document.createElement('p'), { className: 'error', textContent: text });
  byId(id).replaceChildren(...(text ? [line] : []));
}

/** Keeps the focus, a selection, open lists, and the place on the screen of what is being read. */
function show(page) {
  const focused = document.activeElement;
  const sections = [...document.querySelectorAll('section')];
  const inView = (part) => {
    const { top, bottom, height } = part.getBoundingClientRect();
    return height > 0 && bottom > 0 && top < innerHeight;
  };
  const anchor = [focused.closest('section'), ...sections].find((part) => part && inView(part));
  const before = anchor?.getBoundingClientRect().top;
  const selection = getSelection();
  for (const part of document.querySelectorAll('[data-live]')) {
    if (!selection.isCollapsed && selection.containsNode(part, true)) continue;
    const fresh = page.getElementById(part.id);
    for (const { id } of part.querySelectorAll('details[open]'))
      page.getElementById(id)?.setAttribute('open', '');
    if (fresh && fresh.innerHTML !== part.innerHTML) part.replaceChildren(...fresh.childNodes);
  }
  document.title = page.title;
  if (!focused.isConnected) byId(focused.id)?.focus({ preventScroll: true });
  if (anchor && scrollY > 0) scrollBy(0, anchor.getBoundingClientRect().top - before);
}

async function refresh() {
  const turn = ++latest;
  try {
    const page = await load(location.href);
    if (turn === latest) show(page);
    say('stale', '');
  } catch (error) {
    say('stale', 'These figures are out of date: ' + error.message + '.');
  }
}

async function tick() {
  if (toggle.checked && !document.hidden) await refresh();
  setTimeout(tick, EVERY_MS);
}

document.addEventListener('click', (event) => {
  const link = event.target.closest('.ranges a');
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  history.replaceState(null, '', link.href);
  refresh();
});

document.addEventListener('submit', async (event) => {
  event.preventDefault();
  const form = event.target;
  const body = new URLSearchParams(new FormData(form));
  if (form.method !== 'post') {
    const url = new URL(location.href);
    url.searchParams.set('find', body.get('find'));
    history.replaceState(null, '', url);
    return refresh();
  }
  say('notice', '');
  try {
    const headers = { 'Forefetch-Origin': location.origin };
    const page = await load(location.href, { method: 'POST', headers, body });
    byId('notice').replaceChildren(...page.getElementById('notice').childNodes);
  } catch (error) {
    say('notice', 'The clearing was not confirmed: ' + error.message + '.');
  }
  byId('notice').scrollIntoView({ block: 'nearest' });
});

// The browser's own scroll anchoring would hold on to nodes that a refresh removes.
document.documentElement.classList.add('scripted');
byId('refresh').hidden = false;
toggle.addEventListener('change', () => toggle.checked && refresh());
setTimeout(tick, EVERY_MS);
`;
