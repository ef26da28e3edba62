// Which statements drop which entries on PostgreSQL.
import { describe, test } from 'vitest';
import { EMBEDDED, startOnPostgres } from './support.js';

const SCHEMA = /* sql */ `
CREATE TABLE users (id serial PRIMARY KEY, name text UNIQUE, bio text, seen int DEFAULT 0);
CREATE TABLE posts (id serial PRIMARY KEY, user_id int REFERENCES users ON DELETE CASCADE ON UPDATE CASCADE,
  title text, likes int DEFAULT 0, loud text GENERATED ALWAYS AS (upper(title)) STORED);
CREATE TABLE marks (user_id int, post_id int REFERENCES posts ON DELETE SET NULL, note text);
CREATE TABLE pairs (a int, b int, v int, PRIMARY KEY (a, b));
CREATE TABLE tokens (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), v int);
CREATE TABLE "Mixed" (id int PRIMARY KEY, v int);
CREATE TABLE audit (what text);
CREATE TABLE stock (id int PRIMARY KEY, n int, changes int DEFAULT 0);
CREATE TABLE events (id int, day int) PARTITION BY RANGE (day);
CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (10);
CREATE TABLE late PARTITION OF events FOR VALUES FROM (10) TO (20);
CREATE TABLE animals (name text); CREATE TABLE cats () INHERITS (animals);
CREATE SCHEMA other; CREATE TABLE other.pairs (id int PRIMARY KEY, v int);
INSERT INTO users (name, bio) SELECT 'user' || n, 'bio' FROM generate_series(1, 9) n;
INSERT INTO posts (user_id, title) SELECT 1 + n % 3, 'post' || n FROM generate_series(1, 9) n;
INSERT INTO marks VALUES (1, 1, 'a'), (2, 2, 'b'); INSERT INTO pairs VALUES (1, 1, 0), (1, 2, 0);
INSERT INTO tokens VALUES ('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 0); INSERT INTO "Mixed" VALUES (1, 0);
INSERT INTO stock VALUES (1, 5), (2, 5); INSERT INTO events VALUES (1, 1); INSERT INTO other.pairs VALUES (1, 0);
CREATE VIEW names AS SELECT id, name FROM users; CREATE VIEW outer_names AS SELECT * FROM names;
CREATE MATERIALIZED VIEW totals AS SELECT sum(likes) FROM posts;
CREATE FUNCTION count_changes() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN NEW.changes := OLD.changes + 1; INSERT INTO audit VALUES ('stock'); RETURN NEW; END $$;
CREATE TRIGGER counts BEFORE UPDATE ON stock FOR EACH ROW EXECUTE FUNCTION count_changes();
CREATE FUNCTION likes_of(int) RETURNS int LANGUAGE sql AS 'SELECT likes FROM posts WHERE id = $1';
CREATE FUNCTION bio_of(n int) RETURNS text LANGUAGE sql RETURN (SELECT bio FROM users WHERE id = n);
CREATE FUNCTION total() RETURNS int LANGUAGE plpgsql AS $$
  DECLARE n int; BEGIN n := (SELECT sum(likes) FROM posts); RETURN n; END $$;
CREATE FUNCTION like_post(n int) RETURNS void LANGUAGE plpgsql AS $$
  BEGIN UPDATE posts SET likes = likes + 1 WHERE id = n; END $$;
CREATE FUNCTION size_of(t text) RETURNS int LANGUAGE plpgsql AS $$
  DECLARE n int; BEGIN EXECUTE format('SELECT count(*) FROM %I', t) INTO n; RETURN n; END $$;
CREATE FUNCTION run(t text) RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE t; END $$;
CREATE FUNCTION quietly(t text) RETURNS void STABLE LANGUAGE sql AS 'SELECT run(t)';
CREATE FUNCTION liked(users) RETURNS bigint LANGUAGE sql AS 'SELECT sum(likes) FROM posts';
CREATE VIEW other.stock AS SELECT * FROM audit; CREATE TABLE other."Mixed" (id int PRIMARY KEY, v int);
INSERT INTO other."Mixed" VALUES (5, 0);
CREATE PROCEDURE half() LANGUAGE plpgsql AS $$
  BEGIN INSERT INTO audit VALUES ('half'); COMMIT; RAISE 'stop'; END $$;`;

const USER = ['SELECT * FROM users WHERE id = $1', [7]];
const LIST = ['SELECT id, title FROM posts WHERE user_id = $1 ORDER BY id', [1]];
const AUDIT = 'SELECT count(*) FROM audit';
const NEW_BIO = `UPDATE users SET bio = bio || '.'`;
const LIKE = 'UPDATE posts SET likes = likes + 1 WHERE id = 3';

const DROPPED = {
  // It comes first, while the connection still has the default search path.
  'a search path that the same text sets': [
    AUDIT,
    `SET LOCAL search_path = other; INSERT INTO stock VALUES ('path')`,
  ],
  'its row': [USER, [`${NEW_BIO} WHERE id = $1`, ['7']]],
  'its row, in capitals': [USER, `UPDATE USERS SET BIO = BIO || '.' WHERE ID = 7`],
  'its row, spelt otherwise': [USER, [`${NEW_BIO} WHERE id = $1`, [' 007']]],
  'its row, as a decimal': [USER, `${NEW_BIO} WHERE id = 7.0`],
  'its row, by another key': [USER, `${NEW_BIO} WHERE name = 'user7'`],
  'its row, among others': [USER, [`${NEW_BIO} WHERE id = ANY($1)`, [[6, 7]]]],
  'its row, by an alternative': [USER, `${NEW_BIO} WHERE id = 8 OR name = 'user7'`],
  'its row, by a negation': [USER, `${NEW_BIO} WHERE NOT id = 8`],
  'its row, through a join': [USER, `UPDATE users u SET bio = 'j' FROM posts p WHERE p.id = 8`],
  'a row that was not there': [
    'SELECT * FROM users WHERE id = 10',
    `INSERT INTO users (name) VALUES ('ten')`,
  ],
  'a key that another row takes': [
    'SELECT * FROM "Mixed" WHERE id = 2',
    'UPDATE "Mixed" SET id = 2 WHERE id = 1',
  ],
  'a uuid in capitals': [
    `SELECT * FROM tokens WHERE id = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'`,
    ['UPDATE tokens SET v = 1 WHERE id = $1', ['A0EEBC999C0B4EF8BB6D6BB9BD380A11']],
  ],
  'a composite key': [
    'SELECT v FROM pairs WHERE a = 1 AND b = 2',
    'UPDATE pairs SET v = 1 WHERE b = 2',
  ],
  'a table of the same name': [
    'SELECT v FROM other.pairs WHERE id = 1',
    'UPDATE other.pairs SET v = 1 WHERE id = 1',
  ],
  'an insert into its list': [LIST, `INSERT INTO posts (user_id, title) VALUES (2, 'x'), (1, 'y')`],
  'an insert from a query': [LIST, `INSERT INTO posts (user_id, title) SELECT 1, 'z'`],
  'a row that moves into its list': [LIST, 'UPDATE posts SET user_id = 1 WHERE id = 4'],
  'rows that move into its list': [
    LIST,
    `UPDATE posts SET user_id = 1 WHERE user_id = 3 AND title = 'post5'`,
  ],
  'a row of its list': [LIST, `UPDATE posts SET title = 'new' WHERE id = 6`],
  'a column that orders it': [
    'SELECT id, likes AS n FROM posts ORDER BY n DESC, id LIMIT 1',
    'UPDATE posts SET likes = 50 WHERE id = 8',
  ],
  'a column that orders it by place': [
    'SELECT id, likes FROM posts ORDER BY 2 DESC LIMIT 1',
    'UPDATE posts SET likes = 60 WHERE id = 7',
  ],
  'a column of a whole row': [
    'SELECT to_json(u) FROM users u WHERE id = 7',
    'UPDATE users SET seen = 1 WHERE id = 7',
  ],
  'a generated column': [
    'SELECT loud FROM posts WHERE id = 1',
    `UPDATE posts SET title = 'q' WHERE id = 1`,
  ],
  'the kept side of an outer join': [
    'SELECT u.bio FROM users u LEFT JOIN posts p ON u.id = 1 AND p.id = 1 ORDER BY u.id',
    `${NEW_BIO} WHERE id = 5`,
  ],
  'a subquery': ['SELECT (SELECT sum(likes) FROM posts) FROM users WHERE id = 1', LIKE],
  'a table that a CTE hides': [
    'WITH users AS (SELECT bio FROM users) SELECT max(bio) FROM users',
    `UPDATE users SET bio = 'zz' WHERE id = 1`,
  ],
  'a view of a view': [
    'SELECT * FROM outer_names ORDER BY id',
    `UPDATE users SET name = 'v' WHERE id = 4`,
  ],
  'a write to a view': [USER, `UPDATE outer_names SET name = 'w' WHERE id = 7`],
  'a materialized view': ['SELECT * FROM totals', 'REFRESH MATERIALIZED VIEW totals'],
  'a trigger’s write': [AUDIT, 'UPDATE stock SET n = 4 WHERE id = 1'],
  'a column that a trigger sets': [
    'SELECT changes FROM stock WHERE id = 1',
    'UPDATE stock SET n = 3 WHERE id = 1',
  ],
  'a read in a SQL function': ['SELECT likes_of(3)', LIKE],
  'a read in a standard SQL function': ['SELECT bio_of(7)', NEW_BIO],
  'a read in PL/pgSQL': ['SELECT * FROM total()', LIKE],
  'a read of a table that is named at run time': [
    `SELECT size_of('audit')`,
    `INSERT INTO audit VALUES ('x')`,
  ],
  'a write in a function': ['SELECT likes FROM posts WHERE id = 3', 'SELECT like_post(3)'],
  'a write that is given as text': [USER, ['SELECT run($1)', [NEW_BIO]]],
  'a write in a function that a stable one calls': [USER, ['SELECT quietly($1)', [NEW_BIO]]],
  'a write in a function, by a statement that meets no row': [
    'SELECT likes FROM posts WHERE id = 3',
    'DELETE FROM audit WHERE (SELECT like_post(3)::text) IS NULL',
  ],
  'a function that is called like a field': ['SELECT (u).liked FROM users u WHERE id = 1', LIKE],
  'a row that an outer join only seemed to find': [
    'SELECT v FROM "Mixed" RIGHT JOIN (SELECT 40 AS id) s USING (id) WHERE id = 40',
    'INSERT INTO "Mixed" VALUES (40, 1)',
  ],
  'a join of two tables of one name': [
    'SELECT sum(other."Mixed".v) FROM public."Mixed" LEFT JOIN other."Mixed" ON public."Mixed".id = 40',
    'UPDATE other."Mixed" SET v = 1 WHERE id = 5',
  ],
  'a DO block': [USER, `DO $$ BEGIN ${NEW_BIO}; END $$`],
  'a procedure that commits and then fails': [AUDIT, 'CALL half()'],
  'a write inside WITH': [USER, `WITH w AS (${NEW_BIO} WHERE id = 7 RETURNING id) SELECT * FROM w`],
  'several statements': [USER, `SELECT 1; ${NEW_BIO} WHERE id = 7; SELECT 2`],
  'a commit before a failure': [USER, `BEGIN; ${NEW_BIO}; COMMIT; SELECT 1 / 0`],
  'a savepoint that is rolled back': [
    USER,
    `BEGIN; ${NEW_BIO}; SAVEPOINT a; ${LIKE}; ROLLBACK TO a; COMMIT`,
  ],
  'EXPLAIN ANALYZE': [USER, `EXPLAIN ANALYZE ${NEW_BIO}`],
  'a prepared statement': [USER, `PREPARE p AS ${NEW_BIO} WHERE id = $1; EXECUTE p(7)`],
  'an upsert': [
    USER,
    `INSERT INTO users (id, bio) VALUES (7, 'up') ON CONFLICT (id) DO UPDATE SET bio = excluded.bio`,
  ],
  'an upsert by another key': [
    USER,
    `INSERT INTO users (id, name) VALUES (99, 'w') ON CONFLICT (name) DO UPDATE SET bio = 'by name'`,
  ],
  MERGE: [
    USER,
    `MERGE INTO users u USING (SELECT 7 id) s ON u.id = s.id WHEN MATCHED THEN UPDATE SET bio = 'm'`,
  ],
  'a write to a partition': [
    'SELECT * FROM events WHERE day = 2',
    'INSERT INTO early VALUES (2, 2)',
  ],
  'a row that moves to its partition': [
    'SELECT * FROM late',
    'UPDATE events SET day = 15 WHERE id = 1',
  ],
  'a write to an heir': ['SELECT * FROM animals', `INSERT INTO cats VALUES ('tom')`],
  'a key that cascades': [
    'SELECT user_id FROM posts WHERE id = 2',
    'UPDATE users SET id = 33 WHERE id = 3',
  ],
  'a delete that cascades twice': [
    'SELECT post_id FROM marks WHERE user_id = 1',
    'DELETE FROM users WHERE id = 2',
  ],
  'a new column': [USER, 'ALTER TABLE users ADD age int DEFAULT 1'],
  'a trigger that is new': [
    AUDIT,
    'UPDATE pairs SET v = 9 WHERE a = 1 AND b = 1',
    `CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO audit VALUES ('p'); RETURN NULL; END $$;
     CREATE TRIGGER notes AFTER UPDATE ON pairs EXECUTE FUNCTION note()`,
  ],
  'TRUNCATE with CASCADE': ['SELECT * FROM marks WHERE user_id = 2', 'TRUNCATE users CASCADE'],
};

const KEPT = {
  'an update of row 8': [USER, [`${NEW_BIO} WHERE id = $1`, [8]]],
  'a delete of row 8': [USER, 'DELETE FROM users WHERE id = 8'],
  'a new row': [USER, `INSERT INTO users (name) VALUES ('new')`],
  'a new row, where the key is not returned': [
    'SELECT bio FROM users WHERE id = 7',
    `INSERT INTO users (name) VALUES ('newer')`,
  ],
  'an upsert of row 9': [
    USER,
    `INSERT INTO users (id) VALUES (9) ON CONFLICT (id) DO UPDATE SET bio = 'x'`,
  ],
  'another row, for a read by a unique name': [
    `SELECT * FROM users WHERE name = 'user7'`,
    `UPDATE users SET name = 'n', bio = 'b' WHERE id = 6`,
  ],
  'another name': [`SELECT * FROM users WHERE name = 'user7'`, `${NEW_BIO} WHERE name = 'user5'`],
  'another composite key': [
    'SELECT * FROM pairs WHERE a = 1 AND b = 1',
    'UPDATE pairs SET v = 3 WHERE a = 1 AND b = 2',
  ],
  'an insert for another user': [
    LIST,
    ['INSERT INTO posts (user_id, title) VALUES ($1, $2)', [2, 'x']],
  ],
  'another user’s rows': [LIST, `UPDATE posts SET title = 'x' WHERE user_id = 2`],
  'a row that is not in its list': [
    'SELECT * FROM posts WHERE user_id = 1 ORDER BY id',
    'UPDATE posts SET likes = 7 WHERE id = 1',
  ],
  'a column that its list does not use': [LIST, 'UPDATE posts SET likes = likes + 1'],
  'a column that its row does not use': [
    'SELECT name FROM users WHERE id = 7',
    'UPDATE users SET seen = 2 WHERE id = 7',
  ],
  'a column that a count does not use': ['SELECT count(*) FROM posts', LIKE],
  'a column that a view does not use': [
    'SELECT * FROM names ORDER BY id',
    'UPDATE users SET seen = 3',
  ],
  'another row, where a trigger sets a column': [
    'SELECT * FROM stock WHERE id = 2',
    'UPDATE stock SET n = 1 WHERE id = 1',
  ],
  'another table, through a function': [USER, 'SELECT like_post(3)'],
  'an update that meets no row': [USER, `${NEW_BIO} WHERE seen = 1000`],
  'a rollback': [USER, `BEGIN; ${NEW_BIO}; ROLLBACK`],
  'a write that fails': [USER, `UPDATE users SET name = 'user1' WHERE id = 7`],
  'a statement that is refused': [USER, 'UPDATE nowhere SET'],
  'a search for a word of SQL': [USER, `SELECT * FROM users WHERE bio = 'update users set x'`],
};

describe.each([
  ['drops', DROPPED, 'expectDropped'],
  ['keeps', KEPT, 'expectKept'],
])('what %s an entry', (_, cases, check) => {
  // Making a database takes longer than all the cases, so they share one, and run in order.
  test('each kind of statement', async () => {
    const site = await startOnPostgres(EMBEDDED, SCHEMA);
    const query = (given) => site.rows(...[given].flat());
    for (const [name, [read, write, before]] of Object.entries(cases)) {
      if (before) await site.pool.query(before);
      await site[check](query(read), () => query(write)().catch(() => undefined)).catch((cause) => {
        throw new Error(`${name}: ${cause.message}`, { cause });
      });
    }
  });
});
