// The reference app: a forum API, with the lazy loading and the N+1 queries that ORMs invite.
import { createHash } from 'node:crypto';
import express from 'express';
import { Op } from 'sequelize';
import { CONTENDERS } from './contenders.js';
import { connect } from './models.js';

const PER_PAGE = 10;
const NEWEST = [['id', 'DESC']];
const MOST_LIKED = [['likesCount', 'DESC'], ...NEWEST];

const refusal = (status) => Object.assign(new Error(`status ${status}`), { status });
const pageOf = ({ query }) => ({ limit: PER_PAGE, offset: PER_PAGE * ((query.page ?? 1) - 1) });

async function found(model, where) {
  const row = await model.findOne({ where });
  if (!row) throw refusal(404);
  return row;
}

/** Of PostgreSQL's messages, a simple query or a Sync. */
function countQueries(bytes) {
  let count = 0;
  for (let at = 0; at < bytes.length; at += 1 + bytes.readInt32BE(at + 1))
    if ('QS'.includes(String.fromCharCode(bytes[at]))) count += 1;
  return count;
}

function addReads(api, db, marks) {
  const { User, Category, Post, PostTag, Comment, Notification } = db;
  const { Like, Bookmark, Reading, Follow } = db;
  const get = (path, handler) =>
    api.get(path, marks, async (req, res) => res.json(await handler(req)));

  async function flagsOf(user, postId) {
    if (!user) return () => ({});
    const marked = async (model) =>
      (await model.findAll({ where: { userId: user.id, postId } })).map((row) => row.postId);
    const [liked, saved, read] = await Promise.all([Like, Bookmark, Reading].map(marked));
    return (id) => ({
      liked: liked.includes(id),
      bookmarked: saved.includes(id),
      read: read.includes(id),
    });
  }

  async function summaries(user, query) {
    const posts = await Post.findAll({ include: ['author', 'category'], ...query });
    const ids = posts.map(({ id }) => id);
    const tags = await PostTag.findAll({
      where: { postId: ids },
      include: 'tag',
      order: ['tagId'],
    });
    const flags = await flagsOf(user, ids);
    return Promise.all(
      posts.map(async (post) => ({
        slug: post.slug,
        title: post.title,
        excerpt: post.body.slice(0, 120),
        createdAt: post.createdAt,
        author: { username: post.author.username },
        category: post.category.slug,
        tags: tags.filter(({ postId }) => postId === post.id).map(({ tag }) => tag.name),
        likesCount: post.likesCount,
        commentsCount: await Comment.count({ where: { postId: post.id } }),
        ...flags(post.id),
      })),
    );
  }

  async function profileOf(user, { id: authorId, username, bio }) {
    const [postsCount, commentsCount, followersCount] = await Promise.all(
      [Post, Comment, Follow].map((model) => model.count({ where: { authorId } })),
    );
    const following = user && (await Follow.count({ where: { userId: user.id, authorId } })) > 0;
    return { username, bio, postsCount, commentsCount, followersCount, following };
  }

  get('/me', async ({ user }) => {
    if (!user) throw refusal(401);
    return {
      user: await profileOf(user, user),
      bookmarksCount: await Bookmark.count({ where: { userId: user.id } }),
      unseenCount: await Notification.count({ where: { userId: user.id, seen: false } }),
    };
  });

  get('/categories', async () => {
    const describe = async ({ id, slug, postsCount }) => {
      const latest = await Post.findOne({ where: { categoryId: id }, order: NEWEST });
      return { slug, postsCount, latest: { slug: latest.slug, title: latest.title } };
    };
    const categories = await Category.findAll({ order: ['id'] });
    return { categories: await Promise.all(categories.map(describe)) };
  });

  get('/posts', async (req) => {
    const { category, author, sort, page = 1 } = req.query;
    const where = {};
    if (category) where.categoryId = (await found(Category, { slug: category })).id;
    if (author) where.authorId = (await found(User, { username: author })).id;
    const order = sort === 'top' ? MOST_LIKED : NEWEST;
    const posts = await summaries(req.user, { where, order, ...pageOf(req) });
    return { posts, page: Number(page) };
  });

  get('/posts/:slug', async ({ user, params: { slug } }) => {
    const post = await found(Post, { slug });
    const { id, title, body, createdAt, likesCount } = post;
    const author = await profileOf(user, await post.getAuthor());
    const category = (await post.getCategory()).slug;
    const tags = (await post.getTags({ order: ['id'] })).map(({ name }) => name);
    const commentsCount = await Comment.count({ where: { postId: id } });
    const details = { author, category, tags, likesCount, commentsCount };
    return { post: { slug, title, body, createdAt, ...details, ...(await flagsOf(user, id))(id) } };
  });

  get('/posts/:slug/comments', async (req) => {
    const post = await found(Post, { slug: req.params.slug });
    const query = { where: { postId: post.id }, order: NEWEST, ...pageOf(req) };
    const { rows, count } = await Comment.findAndCountAll(query);
    const describe = async (comment) => {
      const { id, body, createdAt } = comment;
      return { id, body, createdAt, author: { username: (await comment.getAuthor()).username } };
    };
    return { comments: await Promise.all(rows.map(describe)), total: count };
  });

  get('/posts/:slug/related', async ({ user, params: { slug } }) => {
    const { id, categoryId } = await found(Post, { slug });
    const where = { categoryId, id: { [Op.lt]: id } };
    return { posts: await summaries(user, { where, order: NEWEST, limit: 5 }) };
  });

  get('/users/:username', async ({ user, params: { username } }) => ({
    profile: await profileOf(user, await found(User, { username })),
  }));

  get('/notifications', async (req) => {
    if (!req.user) throw refusal(401);
    const query = { where: { userId: req.user.id }, order: NEWEST, ...pageOf(req) };
    const describe = async (notification) => {
      const { id, kind, seen } = notification;
      const { username } = await notification.getAuthor();
      const { slug, title } = await notification.getPost();
      return { id, kind, seen, from: username, post: { slug, title } };
    };
    return { notifications: await Promise.all((await Notification.findAll(query)).map(describe)) };
  });
}

function addWrites(api, db) {
  const { sequelize, User, Category, Post, Comment, Notification } = db;
  const { Like, Bookmark, Reading, Follow } = db;
  const post = (path, handler) =>
    api.post(path, async (req, res) => {
      if (!req.user) throw refusal(401);
      res.json((await handler(req)) ?? { ok: true });
    });
  const onPost = (action, handler) =>
    post(`/posts/:slug/${action}`, async (req) =>
      handler(req, await found(Post, { slug: req.params.slug })),
    );
  const notify = (kind, user, { id, authorId }, options) =>
    Notification.create({ kind, userId: authorId, authorId: user.id, postId: id }, options);

  post('/posts', async ({ user, body: { title, body, category } }) => {
    const section = await found(Category, { slug: category });
    const suffix = createHash('md5').update(body).digest('hex').slice(0, 10);
    const slug = `${title.replaceAll(' ', '-')}-${suffix}`;
    await Post.create({ slug, title, body, authorId: user.id, categoryId: section.id });
    await section.increment('postsCount');
    return { post: { slug } };
  });
  onPost('comments', async ({ user, body: { body } }, subject) => {
    const { id } = await Comment.create({ body, postId: subject.id, authorId: user.id });
    await notify('comment', user, subject);
    return { comment: { id } };
  });
  onPost('like', ({ user }, subject) =>
    sequelize.transaction(async (transaction) => {
      const where = { userId: user.id, postId: subject.id };
      if (await Like.findOne({ where, transaction })) return;
      await Like.create(where, { transaction });
      await subject.increment('likesCount', { transaction });
      await notify('like', user, subject, { transaction });
    }),
  );
  for (const [action, model] of Object.entries({ bookmark: Bookmark, read: Reading })) {
    onPost(action, async ({ user }, { id }) => {
      await model.bulkCreate([{ userId: user.id, postId: id }], { ignoreDuplicates: true });
    });
  }
  post('/users/:username/follow', async ({ user, params: { username } }) => {
    const { id } = await found(User, { username });
    await Follow.bulkCreate([{ userId: user.id, authorId: id }], { ignoreDuplicates: true });
  });
  post('/notifications/seen', async ({ user }) => {
    await Notification.update({ seen: true }, { where: { userId: user.id, seen: false } });
  });
}

/** `name` is one of the `CONTENDERS`, and `options` has its back end. Without a name, no forefetch. */
export async function createForum({ database, name, options, pool = { max: 10 } }) {
  const counts = { queries: 0 };
  const db = connect(database, { pool });
  // At the socket, since the ORM also logs a query that is answered from memory.
  db.sequelize.addHook('afterConnect', ({ connection: { stream } }) => {
    const { write } = stream;
    stream.write = (bytes) => {
      counts.queries += countQueries(bytes);
      return write.call(stream, bytes);
    };
  });
  const app = express().set('trust proxy', 'loopback');
  const contender = CONTENDERS[name];
  const prefetch =
    contender && (await import('forefetch')).createPrefetch({ ...contender.options, ...options });
  prefetch?.attach(app);

  const api = express.Router();
  api.use(async (req, res, next) => {
    const value = req.get('authorization')?.replace('Bearer ', '');
    if (value) {
      const token = await db.Token.findOne({ where: { value }, include: 'user' });
      if (!token) throw refusal(401);
      req.user = token.user;
    }
    next();
  });
  addReads(api, db, contender?.middleware(prefetch) ?? []);
  addWrites(api, db);
  app.use(express.json());
  app.use('/api', api);
  return { app, prefetch, counts, sequelize: db.sequelize };
}
