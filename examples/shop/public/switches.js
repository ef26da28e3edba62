/* global document */
import { byId, showError } from './dom.js';

const ABOUT = {
  off: 'Every request waits for its handler.',
  rules: 'Rule files say what follows each request, and resting on a link sends a hint.',
  teaching: 'Twenty simulated shoppers are teaching the model. That takes about 12 s…',
  learning:
    'No rules and no hints. Twenty simulated shoppers taught the model: they opened first products, next pages and orders. Its dashboard counts their visits too.',
};

const { mode, distance, delivery } = byId('switches').elements;
let taught = false;

export const settings = () => ({
  mode: mode.value,
  distance: Number(distance.value),
  delivery: delivery.checked && mode.value !== 'off',
});

/** Calls `onChange` now and after each change. The server reads the settings from cookies. */
export function watchSwitches(onChange) {
  const saved = (name) => document.cookie.match(`showroom-${name}=(\\w+)`)?.[1];
  mode.value = saved('mode') ?? 'rules';
  distance.value = saved('distance') ?? '0';
  delivery.checked = saved('delivery') === 'true';

  function apply() {
    for (const [name, value] of Object.entries(settings())) {
      document.cookie = `showroom-${name}=${value}; path=/; samesite=lax`;
    }
    describe();
    if (mode.value === 'learning' && !taught) teach().catch(showError);
    onChange();
  }
  byId('switches').addEventListener('change', apply);
  apply();
}

function describe() {
  const learning = mode.value === 'learning';
  byId('about-mode').textContent = ABOUT[learning && !taught ? 'teaching' : mode.value];
  byId('about-delivery').hidden = !settings().delivery;
  byId('dashboard').href = learning ? '/admin/learning' : '/admin/prefetch';
  delivery.disabled = mode.value === 'off';
}

async function teach() {
  const response = await fetch('/showroom/teach', { method: 'POST' });
  if (!response.ok) throw new Error(`The simulated shoppers failed: ${await response.text()}`);
  taught = true;
  describe();
}
