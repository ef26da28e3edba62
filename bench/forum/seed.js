import { connect } from './models.js';

export const POSTS = 100_000;
export const MEMBERS = 5000;

/** Zipf's law with a flattened top: a rank from 1 to `count`, for a `share` from 0 to 1. */
export const rankAt = (share, count) => Math.floor(20 * (1 + count / 20) ** share) - 19;
const rank = (count) => `(floor(20 * power(1 + ${count} / 20.0, random()))::int - 19)`;

/** Scatters the ranks over the ids, so that popular posts are of every age. */
const POPULAR_POST = `${rank(POSTS)} * 7919 % ${POSTS} + 1`;
const WORDS = `string_to_array('why how my first broken slow new old garden engine bread router
camera winter budget guide review question repair update', ' ')`.replace('\n', ' ');
const WORD = `(${WORDS})[1 + floor(random() * 20)]`;
const AT = `timestamptz '2024-01-01' + n * interval '5 minutes'`;
const series = (count) => `generate_series(1, ${count}) n`;
const marks = (table, count) => `
  INSERT INTO ${table} (user_id, post_id, created_at)
  SELECT ${rank(MEMBERS)}, ${POPULAR_POST}, ${AT} FROM ${series(count)} ON CONFLICT DO NOTHING;`;

const ROWS = `
  SET session_replication_role = replica; -- Skips the checks of foreign keys.
  SELECT setseed(0.5);
  INSERT INTO users (username, bio, created_at)
  SELECT ${WORD} || '_' || left(md5(n::text), 8), repeat('About me. ', 8), ${AT}
  FROM ${series(MEMBERS)};
  INSERT INTO tokens (value, user_id, created_at) SELECT md5('token ' || id), id, created_at FROM users;
  INSERT INTO categories (slug, created_at) SELECT (${WORDS})[8 + n], ${AT} FROM ${series(8)};
  INSERT INTO tags (name, created_at) SELECT ${WORD} || n, ${AT} FROM ${series(200)};
  ${marks('likes', 100_000)}
  ${marks('bookmarks', 20_000)}
  ${marks('readings', 50_000)}
  INSERT INTO posts (slug, title, body, likes_count, author_id, category_id, created_at)
  SELECT replace(title, ' ', '-') || '-' || left(md5(n::text), 10), title, repeat(title || '. ', 15),
    coalesce(likes, 0), ${rank(MEMBERS)}, ${rank(8)}, ${AT}
  FROM (SELECT n, concat_ws(' ', ${WORD}, ${WORD}, ${WORD}) title FROM ${series(POSTS)}) titles
  LEFT JOIN (SELECT post_id n, count(*) likes FROM likes GROUP BY 1) liked USING (n) ORDER BY n;
  UPDATE categories SET posts_count = (SELECT count(*) FROM posts WHERE category_id = categories.id);
  INSERT INTO post_tags (post_id, tag_id, created_at)
  SELECT 1 + n % ${POSTS}, ${rank(200)}, ${AT} FROM ${series(1.5 * POSTS)} ON CONFLICT DO NOTHING;
  INSERT INTO comments (body, post_id, author_id, created_at)
  SELECT repeat(${WORD} || ' ', 20), ${POPULAR_POST}, ${rank(MEMBERS)}, ${AT} FROM ${series(150_000)};
  INSERT INTO follows (user_id, author_id, created_at)
  SELECT 1 + n % ${MEMBERS}, ${rank(MEMBERS)}, ${AT} FROM ${series(20_000)} ON CONFLICT DO NOTHING;
  INSERT INTO notifications (kind, seen, user_id, author_id, post_id, created_at)
  SELECT 'comment', random() < 0.8, 1 + n % ${MEMBERS}, ${rank(MEMBERS)}, ${POPULAR_POST}, ${AT}
  FROM ${series(30_000)};`;

/** Fills the empty database at `url`. Gives the slugs, most popular first, and the members. */
export async function seed(url) {
  const { sequelize } = connect(url);
  const select = (sql) => sequelize.query(sql, { type: 'SELECT' });
  try {
    await sequelize.sync();
    await sequelize.query(ROWS);
    await sequelize.query('VACUUM ANALYZE');
    const posts = await select('SELECT slug FROM posts ORDER BY likes_count DESC, id');
    const members = await select(
      'SELECT username, value token FROM users JOIN tokens ON user_id = users.id ORDER BY users.id',
    );
    return { slugs: posts.map(({ slug }) => slug), members };
  } finally {
    await sequelize.close();
  }
}
