import type { Stats } from '../types.js';
import { duration, number, percent, plural, shareOf } from './format.js';

export const REUSE_TITLE = 'Reused query results';

/** For the page and the command. In shadow mode, what reuse would do. None for an app without it. */
export function reuseFigures({
  reuse,
  mode,
}: Stats): [label: string, value: string, note: string][] {
  if (!reuse) return [];
  const { reused, savedMs, queried, compared, withheldMs, mismatches } = reuse;
  const reads = reused + queried + compared;
  const isShadow = mode === 'shadow';
  const [saved, ms] = isShadow ? [reused + compared, savedMs + withheldMs] : [reused, savedMs];
  const label = (live: string, shadow: string) => (isShadow ? shadow : live);
  return [
    [
      label('Queries saved', 'Would save queries'),
      number(saved),
      `${number(queried + compared)} sent to the database`,
    ],
    [label('Query time saved', 'Would save query time'), duration(ms), 'summed over all queries'],
    [
      label('Reads reused', 'Would reuse reads'),
      percent(shareOf(saved, reads)),
      `of ${plural(reads, 'reusable read')}`,
    ],
    ['Mismatches', number(mismatches), `in ${plural(compared, 'comparison')}`],
  ];
}
