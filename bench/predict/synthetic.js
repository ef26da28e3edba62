// Seeded traces of kinds that the public ones lack. As there, a visit is a user, times are whole
// seconds, and there are no bodies. A query is replaced by a number that says nothing about the next.
import { hashOf } from '../../dist/learning/model/hash.js';

function dice(seed) {
  let count = 0;
  const random = () => hashOf(String(count++), seed) / 2 ** 53;
  return {
    random,
    below: (limit) => Math.floor(random() * limit),
    /** Small numbers are far more common. */
    popular: (limit) => Math.floor(limit ** random()),
    around: (seconds) => seconds * Math.exp(2 * (random() + random() + random()) - 3),
  };
}

const query = (text) => `?q=${hashOf(text) % 1e8}`;

// A client yields [seconds since its last request, URL], without end.

function* browsesData({ random, popular, around }) {
  for (;;) {
    yield [around(20), '/v1/status'];
    yield [0.2, '/v1/datasets'];
    do {
      const id = popular(400);
      yield [around(8), `/v1/datasets/${id}`];
      if (random() < 0.9) yield [0.3, `/v1/datasets/${id}/schema`];
      for (let page = 1; random() < 0.6; page++) {
        yield [around(3), `/v1/datasets/${id}/rows${query(`page ${page}`)}`];
      }
    } while (random() < 0.6);
  }
}

function* walksIds({ random, below }) {
  const part = ['files', 'owners', 'history'][below(3)];
  for (let id = below(90_000); ; id += random() < 0.9 ? 1 : 2 + below(5)) {
    yield [0.4, `/v1/records/${id}`];
    if (random() < 0.95) yield [0.2, `/v1/records/${id}/${part}`];
  }
}

function* repeatsItsList({ random, below, around }) {
  const list = Array.from({ length: 5 + below(120) }, () => `/v1/series${query(`${random()}`)}`);
  for (;;) {
    yield [around(60), '/v1/status'];
    for (const url of list) if (random() < 0.97) yield [around(0.5), url];
  }
}

function* refreshesDashboard({ below }) {
  const [period, station] = [[10, 30, 120][below(3)], below(30)];
  for (;;) {
    yield [period, '/v1/alerts'];
    yield [0, `/v1/stations/${station}/latest`];
    yield [0, '/v1/summary'];
  }
}

function* polls({ below }) {
  const [period, job] = [2 + below(20), below(1e6)];
  for (;;) yield [period, `/v1/jobs/${job}`];
}

function* searches({ random, popular, around }) {
  for (;;) {
    yield [around(5), `/v1/search${query(`${popular(50_000)}`)}`];
    if (random() < 0.3) yield [around(2), `/v1/records/${popular(90_000)}`];
  }
}

function* shops({ random, popular, around }) {
  for (yield [0, '/']; ;) {
    const category = popular(12);
    yield [around(15), `/categories/${category}`];
    while (random() < 0.6) {
      const product = 40 * category + popular(40);
      yield [around(25), `/products/${product}`];
      if (random() < 0.35) yield [around(50), `/products/${product}/reviews`];
    }
    if (random() < 0.2) yield [around(90), '/cart'];
  }
}

/** The clients that take turns to visit, and the mean number of requests in a visit. */
export const KINDS = {
  'data-api': [
    [browsesData, browsesData, walksIds, repeatsItsList, refreshesDashboard, searches],
    80,
  ],
  'few-scripts': [[repeatsItsList, walksIds, repeatsItsList, browsesData], 2000],
  polling: [[polls, refreshesDashboard, browsesData], 40],
  shop: [[shops], 7],
};

export function synthetic(kind, { size = 10_000, seed = 1 } = {}) {
  const [clients, length] = KINDS[kind];
  const chance = dice(seed);
  const requests = [];
  for (let visit = 0; requests.length < size; visit++) {
    const end = Math.min(size, requests.length + 1 + chance.below(2 * length));
    let second = chance.below(2 * size);
    for (const [gap, url] of clients[visit % clients.length](chance)) {
      second += gap;
      if (requests.push({ visit: String(visit), at: 1000 * Math.floor(second), url }) === end)
        break;
    }
  }
  return requests.sort((a, b) => a.at - b.at);
}
