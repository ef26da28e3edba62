import { scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { parse as parseCookies } from 'cookie';
import session from 'express-session';
import jwt from 'jsonwebtoken';
import { HttpError } from './errors.js';
import { SqliteSessionStore } from './session-store.js';

const LOGIN_SECONDS = 3_600;
// The operator has a cookie of their own, so a shopper's login or logout leaves it alone.
const OPERATOR_COOKIE = { httpOnly: true, sameSite: 'lax', path: '/admin' };

/** Token and cookie logins. The signing keys are in the database, so every process agrees. */
export function createAuth(db) {
  const secret = (name) => db.get('SELECT value FROM secrets WHERE name = ?', name).value;
  const tokenSecret = secret('token');
  const findUser = (id) => db.get('SELECT id, username, role FROM users WHERE id = ?', id);

  const issueToken = (user) =>
    jwt.sign({}, tokenSecret, { subject: String(user.id), expiresIn: LOGIN_SECONDS });

  function userIdOf(req) {
    const token = req.get('authorization')?.match(/^Bearer (.+)$/i)?.[1];
    return token ? subjectOf(token) : (req.session?.userId ?? null);
  }

  function subjectOf(token) {
    try {
      return jwt.verify(token, tokenSecret, { algorithms: ['HS256'] }).sub;
    } catch {
      return null;
    }
  }

  return {
    sessions: session({
      secret: secret('session'),
      store: new SqliteSessionStore(db),
      resave: false,
      saveUninitialized: false,
      cookie: { sameSite: 'lax', maxAge: LOGIN_SECONDS * 1_000 },
    }),

    async checkPassword({ username, password } = {}) {
      if (typeof username !== 'string' || typeof password !== 'string') {
        throw new HttpError(400, 'Send JSON with "username" and "password" as strings.');
      }
      const row = db.get('SELECT id, salt, passwordHash FROM users WHERE username = ?', username);
      const hash = await promisify(scrypt)(password, row?.salt ?? '', 32);
      if (row && timingSafeEqual(hash, row.passwordHash)) return findUser(row.id);
      throw new HttpError(401, 'Wrong username or password.');
    },

    issueToken,

    logInOperator(res, user) {
      if (user.role !== 'admin') throw new HttpError(403, 'This needs the admin account.');
      res.cookie('operator', issueToken(user), {
        ...OPERATOR_COOKIE,
        maxAge: LOGIN_SECONDS * 1_000,
      });
    },

    logOutOperator: (res) => res.clearCookie('operator', OPERATOR_COOKIE),

    isOperator(req) {
      const { operator } = parseCookies(req.get('cookie') ?? '');
      return findUser(subjectOf(operator) ?? userIdOf(req))?.role === 'admin';
    },

    requireUser(req, res, next) {
      req.user = findUser(userIdOf(req));
      if (!req.user) throw new HttpError(401, 'Log in with POST /api/login or POST /api/session.');
      next();
    },

    requireAdmin(req, res, next) {
      if (req.user.role !== 'admin') throw new HttpError(403, 'This needs the admin account.');
      next();
    },
  };
}
