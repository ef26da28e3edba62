import { expect, test } from 'vitest';
import { as } from '../../support/http.js';
import { bearer, rule, startSite } from '../../support/site.js';
import { fileServer } from './support.js';

const postgres = fileServer();

/** A write to a name is slow, unless it finds another under way. So the second overtakes the first. */
const OVERTAKING = /* sql */ `
CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
  IF pg_try_advisory_xact_lock(hashtext(NEW.name)) THEN PERFORM pg_sleep(0.4); END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER dawdle BEFORE INSERT ON forefetch.part FOR EACH ROW EXECUTE FUNCTION dawdle()`;

test('a job’s earlier note never replaces its later one', async () => {
  const { url, sql } = await postgres.database();
  const options = {
    postgres: url,
    prefix: 'forefetch',
    storeTimeout: '5s',
    debug: true,
    rules: rule('/start', '/next'),
  };
  const site = await startSite({ backend: 'postgres' }, options, (app, prefetch) => {
    app.use(bearer);
    // Only the job's note knows of this refusal.
    app.use((req, res, next) => (prefetch.isPrefetch(req) ? res.sendStatus(401) : next()));
    app.get('/start', prefetch.trigger(), (req, res) => res.json({}));
    app.get('/next', prefetch.target(), (req, res) => res.json({}));
  });
  await sql(OVERTAKING);
  await site.trigger('/start', as('ann'));
  const { headers } = await site.get('/next', as('ann'));
  expect(headers['cache-status']).toContain('detail="not-storable:');
});
