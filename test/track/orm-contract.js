import { expect } from 'vitest';

export const SCHEMA = /* sql */ `
CREATE TABLE users (id serial PRIMARY KEY, name text, bio text, seen int DEFAULT 0);
CREATE TABLE posts (id serial PRIMARY KEY, user_id int REFERENCES users ON DELETE CASCADE, title text);
INSERT INTO users (name, bio) SELECT 'user' || n, 'bio' FROM generate_series(1, 60) n;
INSERT INTO posts (user_id, title) SELECT 1 + n % 8, 'post' || n FROM generate_series(1, 16) n;`;

const plain = (value) => JSON.parse(JSON.stringify(value ?? null));

/** After each of `writes`, each of `reads` answers as the database does. Each write alters one. */
export async function expectNeverStale(site, { reads, writes }) {
  const readers = Object.entries(reads).map(([name, read]) => [name, read, site.reader(read)]);
  const readAll = async (after) => {
    const answers = [];
    for (const [name, read, get] of readers) {
      const { json } = await get();
      expect(json, `${name}, after ${after}`).toEqual(plain(await read()));
      expect((await get()).outcome, `${name}, after ${after}`).toBe('hit');
      answers.push(json);
    }
    return answers;
  };
  let before = await readAll('nothing');
  for (const [name, write] of Object.entries(writes)) {
    await site.write(async () => void (await write()));
    const after = await readAll(name);
    expect(after, `${name} has to alter an answer`).not.toEqual(before);
    before = after;
  }
}

export async function expectPrecise(site, { user, nameOf, postsOf, setBio, addPost }) {
  const pairs = {
    'another row': [() => user(7), () => setBio(8, 'other')],
    'an insert for another user': [() => postsOf(1), () => addPost(2)],
    'another column': [() => nameOf(7), () => setBio(7, 'unread')],
  };
  const outcomes = {};
  for (const [name, [read, write]] of Object.entries(pairs)) {
    const get = site.reader(read);
    await get();
    await site.write(async () => void (await write()));
    outcomes[name] = (await get()).outcome;
  }
  expect(outcomes).toEqual(Object.fromEntries(Object.keys(pairs).map((name) => [name, 'hit'])));
}
