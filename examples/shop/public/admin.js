/* global document, location */
const form = document.querySelector('form');

async function logIn() {
  const response = await fetch('/api/session', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(Object.fromEntries(new FormData(form))),
  });
  if (!response.ok) throw new Error((await response.json()).error);
  location.assign('/admin/prefetch');
}

form.addEventListener('submit', (event) => {
  event.preventDefault();
  logIn().catch((error) => (document.getElementById('error').textContent = error.message));
});
