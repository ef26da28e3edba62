// Who comes to the forum, and what they do there. Nothing here knows of forefetch.
import { arrivals, logNormal, seeded, weighted } from '../speed/random.js';
import { rankAt } from './seed.js';

const MEMBER_SHARE = 0.6;
const REQUESTS_A_VISIT = 21;
/** How often each position of a list is clicked. */
const POSITIONS = [26, 17, 12, 10, 8, 7, 6, 5, 5, 4];

/** Visits that make about `rate` requests a second. A member comes only once. */
export function planVisits({ slugs, members }, { seed, rate, seconds }) {
  const random = seeded(`forum ${seed}`);
  const absent = [...members];
  return arrivals(random, rate / REQUESTS_A_VISIT, seconds).map((at, n) => {
    const isMember = random() < MEMBER_SHARE;
    const [member] = isMember ? absent.splice(rankAt(random(), absent.length) - 1, 1) : [];
    const headers = {
      accept: 'application/json',
      'accept-language': ['en-US,en;q=0.9', 'en-GB,en;q=0.9', 'de,en;q=0.7'][n % 3],
      'user-agent': `Mozilla/5.0 (X11; Linux x86_64) Chrome/${136 + (n % 5)}.0.0.0 Safari/537.36`,
      'x-forwarded-for': `2001:db8:${(n + 1).toString(16)}::1`,
      cookie: `_ga=GA1.1.${1_000_000 + n}.1700000000`,
      ...(member && { authorization: `Bearer ${member.token}` }),
    };
    const linked = slugs[rankAt(random(), slugs.length) - 1];
    return { at, seed: `${seed} ${n}`, member, headers, linked };
  });
}

/**
 * Plays one visit. `client.page(load)` times a page, `client.pause(ms)` says whether to go on, and
 * `get` and `post` give JSON. Each page below gives the next, or nothing if the visitor leaves.
 */
export async function browse({ seed, member, linked }, client) {
  const { get, post } = client;
  const random = seeded(seed);
  const chance = (share) => random() < share;
  const pause = (medianSeconds) => client.pause(logNormal(random, 1000 * medianSeconds, 0.8));
  const choose = (...ways) =>
    ways[
      weighted(
        random,
        ways.map(([weight]) => weight),
      )
    ][1]();
  const leave = () => undefined;

  /** Gives `open` an item, more often one near the top. An empty list sends the visitor back. */
  function click(items, open) {
    const position = weighted(random, POSITIONS);
    return items.length > 0 ? open(items[position % items.length]) : back;
  }

  let categories;
  /** The first page also loads the frame around all pages. */
  function show(load) {
    return client.page(async () => {
      const frame = categories ? [] : [get('/categories'), member && get('/me')];
      const [content, menu] = await Promise.all([load(), ...frame]);
      categories ??= menu.categories;
      return content;
    });
  }

  const home = () => list(chance(0.5) ? 'sort=top' : 'sort=new');
  const section = () => click(categories, ({ slug }) => list(`category=${slug}`));
  let back = home();

  function list(filter, page = 1) {
    return async function self() {
      back = self;
      const { posts } = await show(() => get(`/posts?${filter}&page=${page}`));
      if (!(await pause(3))) return;
      return choose(
        [60, () => click(posts, ({ slug }) => thread(slug))],
        [12, () => list(filter, page + 1)],
        [9, section],
        [4, home],
        [3, () => click(posts, ({ author }) => profile(author.username))],
        [member ? 5 : 0, () => inbox],
        [member ? 2 : 0, () => compose],
        [8, leave],
      );
    };
  }

  const thread = (slug) => async () => {
    const path = `/posts/${slug}`;
    const [[{ author }, related], { comments }] = await show(() =>
      Promise.all([
        get(path).then(async ({ post }) => [post, (await get(`${path}/related`)).posts]),
        get(`${path}/comments?page=1`),
      ]),
    );
    if (!(await pause(5))) return;
    if (chance(0.15) && comments.length === 10) await show(() => get(`${path}/comments?page=2`));
    if (member) {
      if (chance(0.35)) await post(`${path}/read`);
      if (chance(0.3)) await post(`${path}/like`);
      if (chance(0.1)) await post(`${path}/bookmark`);
      if (chance(0.15)) {
        if (!(await pause(6))) return;
        await post(`${path}/comments`, { body: `I have seen that too (${random()}).` });
        await show(() => get(`${path}/comments?page=1`));
      }
    }
    if (!(await pause(1))) return;
    return choose(
      [42, () => back],
      [14, () => click(related, (other) => thread(other.slug))],
      [6, () => profile(author.username)],
      [4, () => click(comments, (comment) => profile(comment.author.username))],
      [8, home],
      [6, section],
      [member ? 4 : 0, () => inbox],
      [member ? 12 : 26, leave],
    );
  };

  const profile = (username) => async () => {
    const [, { posts }] = await show(() =>
      Promise.all([get(`/users/${username}`), get(`/posts?author=${username}&page=1`)]),
    );
    if (!(await pause(3))) return;
    if (member && chance(0.25)) await post(`/users/${username}/follow`);
    return choose(
      [45, () => click(posts, ({ slug }) => thread(slug))],
      [40, () => back],
      [15, leave],
    );
  };

  async function inbox() {
    const { notifications } = await show(() => get('/notifications'));
    await post('/notifications/seen');
    if (!(await pause(2))) return;
    return choose(
      [55, () => click(notifications, (each) => thread(each.post.slug))],
      [35, () => back],
      [10, leave],
    );
  }

  async function compose() {
    if (!(await pause(10))) return;
    const category = click(categories, ({ slug }) => slug);
    const body = `Has anybody else tried this (${random()})?`;
    return thread((await post('/posts', { title: 'a new question', body, category })).post.slug);
  }

  let next = choose([55, () => back], [45, () => thread(linked)]);
  while (next) next = await next();
}
