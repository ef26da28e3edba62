import { Analysis } from '../../../src/track/pg/analysis.js';
import { DatabaseTags } from '../../../src/track/tags.js';
import { mutate } from '../../guarantees/model/mutants.js';

const alter = (method) => (change) => () =>
  mutate(DatabaseTags.prototype, method, (add, tags, given) =>
    add(tags, { ...given, ...change(given) }),
  );
const [reading, changing] = ['addRead', 'addChange'].map(alter);

/** Engines that each keep more entries than they may. A search from `seed` finds that soon. */
export const MUTANTS = [
  {
    rule: 'a read by key always finds its rows',
    seed: 2,
    apply: reading(() => ({ foundAll: true })),
  },
  { rule: 'only returned columns count', seed: 1, apply: reading(() => ({ tested: [] })) },
  { rule: 'a list depends on none of its rows', seed: 4, apply: reading(() => ({ seen: [] })) },
  {
    rule: 'an insert joins no list',
    seed: 1,
    apply: changing(({ kind }) => kind === 'insert' && { keys: [] }),
  },
  {
    rule: 'an update changes only one column',
    seed: 4,
    apply: changing(({ columns }) => ({ columns: columns?.slice(0, 1) })),
  },
  {
    rule: 'foreign keys do not cascade',
    seed: 2,
    apply: () =>
      mutate(Analysis.prototype, 'write', (write, relation, operation, set, valuesOf) => {
        if (valuesOf) write(relation, operation, set, valuesOf);
      }),
  },
];
