// The web process's CPU time for each request.
import { paired, ratios, show } from './figures.js';
import { each, fill, fresh, measureInTurns, REQUESTS } from './hits.js';
import { expectEqual, rise } from './lab.js';

let serial = 0;

async function cpuPerRequest({ load, ask }, requestOf) {
  const [cpu] = await rise([() => ask('cpu')], () => load.run(REQUESTS, requestOf));
  return cpu / REQUESTS;
}

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));

async function measure(effort, prepare) {
  const measured = await measureInTurns(effort, async (lab) =>
    mapValues(await prepare(lab), (turn) => async () => ({ cpu: await turn() })),
  );
  const figures = mapValues(measured, ({ cpu }) => cpu);
  for (const [name, values] of Object.entries(figures)) show(name, values, 'µs');
  return figures;
}

/** Fills the cache. In the measure that it returns, the handler must never run. */
async function hits(site, status) {
  const expectNoRuns = await fill(site);
  const requestOf = each('/cached', { status });
  return async () => {
    const cpu = await cpuPerRequest(site, requestOf);
    await expectNoRuns();
    return cpu;
  };
}

/** Starts the contenders together. `configs` has each by its name, and ours is `cache()`. */
async function compareHits(effort, configs, goals) {
  const figures = await measure(effort, async (lab) => {
    const start = async ([name, config]) => [
      name,
      await hits(await lab.start(config), name === 'cache()' ? '; hit' : undefined),
    ];
    return Object.fromEntries(await Promise.all(Object.entries(configs).map(start)));
  });
  for (const other of Object.keys(configs).filter((name) => name !== 'cache()')) {
    const speeds = ratios(figures[other], figures['cache()']);
    show(`speed of cache(), against ${other}`, speeds, '×', { atLeast: goals?.[other] });
  }
}

export const embeddedHits = (effort) =>
  compareHits(
    effort,
    {
      floor: { contender: 'floor' },
      apicache: { contender: 'apicache' },
      'route-cache': { contender: 'route-cache' },
      'cache()': { contender: 'forefetch' },
    },
    { apicache: 0.6 },
  );

export const fastifyHits = (effort) =>
  compareHits(effort, {
    floor: { framework: 'fastify', contender: 'floor' },
    'cache()': { framework: 'fastify', contender: 'forefetch' },
  });

export const nestHits = (platform) => (effort) =>
  compareHits(
    effort,
    {
      floor: { framework: 'nest', platform, contender: 'floor' },
      CacheInterceptor: { framework: 'nest', platform, contender: 'CacheInterceptor' },
      'cache()': { framework: 'nest', platform, contender: 'forefetch' },
    },
    { CacheInterceptor: 1 },
  );

export async function dictionaryGain(effort) {
  const figures = await measure(effort, async (lab) => {
    const [plain, dictionary] = await Promise.all([
      lab.start({ contender: 'bare', dictionaryMode: false }),
      lab.start({ contender: 'bare' }),
    ]);
    return {
      'bare Express': () => cpuPerRequest(plain, each('/plain')),
      'in dictionary mode': () => cpuPerRequest(dictionary, each('/plain')),
    };
  });
  const speeds = ratios(figures['bare Express'], figures['in dictionary mode']);
  show('speed in dictionary mode, against without', speeds, '×');
}

export async function redisHits(effort) {
  const trips = [];
  const figures = await measure(effort, async (lab) => {
    const redis = await lab.redis();
    // The triggers come through a process of their own, so their garbage is not the hits'.
    const options = redis.options({ deadline: '1m', governor: false });
    const [triggers] = await lab.pair(options);
    const web = await lab.start({ contender: 'forefetch', options });
    return {
      'apicache-plus': await hits(
        await lab.start({ contender: 'apicache-plus', options: { redis: redis.url } }),
      ),
      'cache()': await hits(
        await lab.start({ contender: 'forefetch', options: redis.options() }),
        '; hit',
      ),
      async 'target()'() {
        const from = (serial += REQUESTS);
        await triggers.load.run(REQUESTS, fresh('/start', from));
        await triggers.ask('idle');
        const scripts = await redis.scripts();
        const cpu = await cpuPerRequest(web, fresh('/items', from, { status: '; hit' }));
        trips.push(((await redis.scripts()) - scripts) / REQUESTS);
        return cpu;
      },
    };
  });
  for (const name of ['cache()', 'target()']) {
    show(
      `speed of ${name}, against apicache-plus`,
      ratios(figures['apicache-plus'], figures[name]),
      '×',
      { atLeast: name === 'cache()' ? 2.5 : 1.5 },
    );
  }
  show('Redis calls for each hit, background ones included', trips, '', { atMost: 1.05 });
}

export async function overheads(effort) {
  const figures = await measure(effort, async (lab) => {
    const redis = await lab.redis();
    const bare = await lab.start({ contender: 'bare' });
    const [web] = await lab.pair(redis.options({ deadline: '1m' }));
    const trigger = (route) => async () => {
      const [cpu] = await rise([() => web.ask('cpu')], () =>
        web.load.run(REQUESTS, fresh(route, (serial += REQUESTS))),
      );
      await web.ask('idle');
      const { dropped } = await web.ask('totals');
      expectEqual(
        'jobs dropped',
        Object.keys(dropped)
          .filter((reason) => reason !== 'throttled' && reason !== 'budget')
          .join(),
        '',
      );
      return cpu / REQUESTS;
    };
    return {
      'bare /start': () => cpuPerRequest(bare, each('/start')),
      'trigger()': trigger('/start'),
      'trigger(), reading the body': trigger('/list'),
      'bare /items': () => cpuPerRequest(bare, each('/items')),
      'target() miss': () =>
        cpuPerRequest(web, fresh('/items', (serial += REQUESTS), { status: 'fwd=miss' })),
    };
  });
  showAdded(figures, 'trigger()', 'bare /start', { atMost: 40 });
  showAdded(figures, 'trigger(), reading the body', 'bare /start');
  showAdded(figures, 'target() miss', 'bare /items', { atMost: 30 });
}

export async function attachAlone({ starts, rounds, warmUp }) {
  const figures = await measure({ warmUp, starts: 2 * starts, rounds: 2 * rounds }, async (lab) => {
    const options = (await lab.redis()).options();
    const [bare, attached] = await Promise.all([
      lab.start({ contender: 'bare' }),
      lab.start({ contender: 'forefetch', options }),
    ]);
    return {
      bare: () => cpuPerRequest(bare, each('/plain')),
      'attach()': () => cpuPerRequest(attached, each('/plain')),
    };
  });
  const speeds = ratios(figures.bare, figures['attach()']);
  show('speed with attach(), against bare Express', speeds, '×', { atLeast: 0.85 });
}

function showAdded(figures, name, base, goal) {
  show(
    `added by ${name}`,
    paired(figures[name], figures[base], (a, b) => 100 * (a / b - 1)),
    '%',
    goal,
  );
}
