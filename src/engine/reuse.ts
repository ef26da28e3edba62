// Wires `track: { reuse }` to the store, the statistics and the proof.
import type { Store } from '../backends/store.js';
import type { ReuseSettings } from '../config/track.js';
import type { Tally } from '../monitor/tally.js';
import { Checks } from '../track/reuse/checks.js';
import type { ResultsParts } from '../track/reuse/results.js';
import type { Basics } from './basics.js';

const ROUTE = '(queries)';
const NOTICE_MS = 600_000;

export function wireReuse(
  reuse: ReuseSettings,
  parts: Basics & { store: Store; tally: Tally; isShared: boolean },
): ResultsParts {
  const { settings, keyring, events, problems, store, isShared } = parts;
  const { replicaLag, mode, verify, timeout } = settings;
  const lifetime = reuse.lifetime ?? settings.ttl;
  const row = parts.tally.row({});
  return {
    settings: { ...reuse, lifetime },
    checks: new Checks({ store, keyring, lifetime, replicaLag, isShared }),
    timeout,
    compares: () => mode === 'shadow' || (verify > 0 && Math.random() < verify),
    onQueried: () => row.add('reuseQueried'),
    onReused(savedMs) {
      row.add('reuseReused');
      row.add('reuseSavedMs', savedMs);
    },
    onCompared(savedMs, differs) {
      row.add('reuseCompared');
      row.add('reuseWithheldMs', savedMs);
      if (!differs) return;
      const { statement, ageMs } = differs;
      row.add('reuseMismatches');
      events.emit('mismatch', {
        ...{ rule: undefined, route: ROUTE, reason: mode === 'shadow' ? mode : 'verify' },
        ...{ paths: ['$'], headers: [], always: [], ageMs, detail: statement },
      });
      const message = `A stored result differed from the database’s, though no tracked write had changed it: "${statement}".`;
      const cure =
        'If another program writes to its tables, leave them out of reuse: { tables }. If it has LIMIT, give it an ORDER BY.';
      const problem = { code: 'reuse-mismatch', level: 'error', message, cure } as const;
      problems.raise(`reuse ${statement}`, problem, NOTICE_MS);
    },
  };
}
