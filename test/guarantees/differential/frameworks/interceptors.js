import { catchError, concatMap, finalize, lastValueFrom, map, of } from 'rxjs';

/** Each is given `note`, which writes to the journal, and `release`, its clean-up. */
const INTERCEPTORS = {
  transaction: (next, note, release) =>
    next.handle().pipe(
      concatMap(async (value) => (note('commit'), value)),
      catchError(async (error) => {
        note('rollback');
        throw error;
      }),
      finalize(release),
    ),
  async awaiting(next, note, release) {
    try {
      const value = await lastValueFrom(next.handle());
      note('done');
      return of(value);
    } catch (error) {
      note('failed');
      throw error;
    } finally {
      release();
    }
  },
  envelope: (next, note, release) =>
    next.handle().pipe(
      map((data) => (note('wrapped'), { data })),
      finalize(release),
    ),
};

export const interceptorOf = (name, { state, isPrefetch }) => ({
  intercept(context, next) {
    const sender = isPrefetch(context.switchToHttp().getRequest()) ? 'prefetch' : 'client';
    const note = (what) => sender === 'client' && state.journal.push(`${name} ${what}`);
    state.open[sender] += 1;
    note('entered');
    return INTERCEPTORS[name](next, note, () => (state.open[sender] -= 1));
  },
});
