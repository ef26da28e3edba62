import { DataTypes, Sequelize } from 'sequelize';

const { BOOLEAN, INTEGER, STRING, TEXT } = DataTypes;

export function connect(url, options) {
  const define = { underscored: true, updatedAt: false };
  const sequelize = new Sequelize(url, { logging: false, define, ...options });
  const model = (name, columns, ...indexes) => sequelize.define(name, columns, { indexes });
  const index = (...fields) => ({ fields });
  const unique = (...fields) => ({ fields, unique: true });
  const counter = () => ({ type: INTEGER, defaultValue: 0 });
  const mark = (name) => model(name, {}, unique('user_id', 'post_id'), index('post_id'));

  const User = model('user', { username: STRING, bio: TEXT }, unique('username'));
  const Token = model('token', { value: STRING }, unique('value'));
  const Category = model('category', { slug: STRING, postsCount: counter() }, unique('slug'));
  const Tag = model('tag', { name: STRING });
  const Post = model(
    'post',
    { slug: STRING, title: STRING, body: TEXT, likesCount: counter() },
    unique('slug'),
    index('likes_count', 'id'),
    index('category_id', 'id'),
    index('author_id', 'id'),
  );
  const PostTag = model('postTag', {});
  const Comment = model('comment', { body: TEXT }, index('post_id', 'id'), index('author_id'));
  const [Like, Bookmark, Reading] = ['like', 'bookmark', 'reading'].map(mark);
  const Follow = model('follow', {}, unique('user_id', 'author_id'), index('author_id'));
  const Notification = model(
    'notification',
    { kind: STRING, seen: { type: BOOLEAN, defaultValue: false } },
    index('user_id', 'id'),
  );

  for (const owned of [Token, Like, Bookmark, Reading, Follow, Notification]) owned.belongsTo(User);
  for (const authored of [Post, Comment, Follow, Notification])
    authored.belongsTo(User, { as: 'author' });
  for (const attached of [Comment, Like, Bookmark, Reading, Notification]) attached.belongsTo(Post);
  Post.belongsTo(Category);
  Post.belongsToMany(Tag, { through: PostTag });
  PostTag.belongsTo(Tag);

  const marks = { Like, Bookmark, Reading, Follow };
  return { sequelize, User, Token, Category, Post, PostTag, Comment, Notification, ...marks };
}
