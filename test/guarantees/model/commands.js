import fc from 'fast-check';
import { PAGES, USERS } from './world.js';

/** Favours the first value, so that commands often meet on one entry. */
const mostly = (first, ...rest) => fc.constantFrom(first, first, first, ...rest);

const where = { web: fc.constantFrom(0, 1), user: mostly(...USERS), device: mostly(0, 1) };
const page = mostly(...PAGES);
const holdAt = fc.constantFrom('nowhere', 'handler', 'handler', 'auth');
const command = (weight, name, fields) => ({
  weight,
  arbitrary: fc.record({ name: fc.constant(name), ...fields }, { noNullPrototype: true }),
});

/** Each command names a method of `World`. Any sequence is valid, so any part of one is too. */
export const commands = fc.array(
  fc.oneof(
    command(8, 'trigger', {
      ...where,
      page,
      holdAt,
      // Where the next level of a chain is held, if there is one.
      chain: fc.option(holdAt, { freq: 2, nil: undefined }),
    }),
    command(9, 'read', { ...where, page, slow: mostly(false, true) }),
    command(2, 'write', { ...where, device: fc.constantFrom(0, 1), slow: mostly(false, true) }),
    command(3, 'invalidate', {
      web: where.web,
      user: where.user,
      page,
      by: mostly('tags', 'user', 'routes', 'urls', 'clear'),
    }),
    command(1, 'logout', where),
    command(1, 'login', where),
    command(6, 'release', { index: fc.nat(3), fails: mostly(false, true) }),
  ),
  { maxLength: 40, size: 'max' },
);
