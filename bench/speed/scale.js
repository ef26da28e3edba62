// Whether anything slows down as entries and rules pile up.
import { loadRules } from '../../dist/rules/index.js';
import { interleave, median, ratios, show } from './figures.js';
import { clock, rulesOf } from './fixture.js';
import { expectEqual, inLab } from './lab.js';

const REAL = 1000;
const SIZES = [100_000, 1_000_000];
const each = (status) => (n) => ({ path: `/cached/${n % REAL}`, user: n % REAL, status });

/** Copies an entry, with a small body, under further names: storing a million would take minutes. */
const PAD = /* lua */ `
local fields = redis.call('HMGET', KEYS[1], 'm', 'h')
for n = tonumber(ARGV[2]), tonumber(ARGV[3]) do
  local key = ARGV[1] .. ':e:{' .. redis.sha1hex(n):sub(1, 22) .. '}'
  redis.call('HSET', key, 'm', fields[1], 'h', fields[2], 'b', string.rep('x', 64))
  redis.call('PEXPIRE', key, 3600000)
end`;

async function startFilled(lab, size) {
  const redis = await lab.redis();
  const options = redis.options();
  const web = await lab.start({ contender: 'forefetch', options });
  await web.load.run(REAL, each());
  await web.load.run(REAL, each());
  const [entry] = await redis.client.keys(`${options.prefix}:e:*`);
  for (let n = REAL; n < size; n += 1000)
    await redis.client.eval(PAD, 1, entry, options.prefix, n, n + 999);
  expectEqual('enough keys', (await redis.client.dbsize()) >= size, true);
  return web;
}

function compare(what, [small, large], unit, goal) {
  show(`${what}: a tenth`, small, unit);
  show(`${what}: all`, large, unit);
  show('  slower by', ratios(large, small), '×', goal);
}

export const manyEntries = ({ rounds }) =>
  inLab(async (lab) => {
    const sites = [];
    for (const size of SIZES) sites.push(await startFilled(lab, size));
    const both = async (measure) => {
      const measures = sites.map((site) => () => measure(site));
      await interleave(3, measures);
      return Object.values(await interleave(2 * rounds, measures));
    };
    const lookups = await both(async ({ load }) => median(await load.run(REAL, each('; hit'), 1)));
    compare('a hit among 1,000,000 entries, p50', lookups, 'ms', { atMost: 1.2 });
    compare(
      'invalidating the tag of them all',
      await both(({ ask }) => ask('invalidate', 1000)),
      'ms',
      { atMost: 1.2 },
    );
    for (const { load } of sites) await load.run(REAL, each('fwd=miss'));
  });

export async function manyRules({ rounds }) {
  const COUNT = 200_000;
  const matching = (size, spread) => {
    const rules = loadRules(rulesOf(size), {});
    const kinds = Array.from(
      { length: 10_000 },
      (_, n) => ((n * 7919) % spread) * Math.floor((size - 2) / spread),
    );
    const paths = kinds.map((kind, n) => `/area${kind % 50}/kind${kind}/${n}`);
    return () => {
      let found = 0;
      const started = clock();
      for (let n = 0; n < COUNT; n++) found += rules.match('GET', paths[n % paths.length]).length;
      expectEqual('matches', found, COUNT);
      return (1e6 * (clock() - started)) / COUNT;
    };
  };
  for (const [what, spreads] of [
    ['matching 10,000 rules, 998 of them in use', [998, 998]],
    ['matching 10,000 rules, all in use', [998, 9998]],
  ]) {
    const measures = [matching(1000, spreads[0]), matching(10_000, spreads[1])];
    await interleave(3, measures);
    compare(what, Object.values(await interleave(4 * rounds, measures)), 'ns', { atMost: 1.2 });
  }
}
