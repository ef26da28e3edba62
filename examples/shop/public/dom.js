/* global document */
export const byId = (id) => document.getElementById(id);
export const price = (cents) => `$${(cents / 100).toFixed(2)}`;
export const showError = (error) => (byId('error').textContent = error.message);

/** Text among the children stays text. An attribute that is `false` or missing is left out. */
export function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value = false] of Object.entries(attributes)) {
    if (value !== false) made.setAttribute(name, value);
  }
  made.append(...children.flat().filter(Boolean));
  return made;
}

/** A link that `app.js` follows without loading a document. */
export const link = (href, attributes, ...children) =>
  element('a', { href, 'data-page': '', ...attributes }, ...children);

/** A form that calls `action(fields)`, one submission at a time. */
export function form(action, ...children) {
  const made = element('form', {}, ...children);
  made.addEventListener('submit', async (event) => {
    event.preventDefault();
    if (made.ariaBusy) return;
    made.ariaBusy = 'true';
    await action(Object.fromEntries(new FormData(made, event.submitter))).catch(showError);
    made.ariaBusy = null;
  });
  return made;
}
