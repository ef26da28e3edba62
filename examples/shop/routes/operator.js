import express from 'express';

/** The operator's login, and the dashboard behind it. */
export function operatorRoutes({ prefetch, auth }, dashboard) {
  const router = express.Router();

  router.post('/admin/session', logIn);
  router.delete('/admin/session', logOut);
  router.get(dashboard, leadToLogin);
  router.use(dashboard, prefetch.dashboard({ authorize: auth.isOperator, home: '/' }));
  return router;

  async function logIn(req, res) {
    auth.logInOperator(res, await auth.checkPassword(req.body));
    res.status(204).end();
  }

  function logOut(req, res) {
    auth.logOutOperator(res);
    res.status(204).end();
  }

  /** A person gets the login form. Any other client gets the dashboard's 403. */
  function leadToLogin(req, res, next) {
    if (req.get('sec-fetch-mode') !== 'navigate' || auth.isOperator(req)) return next();
    res.redirect(`/admin?to=${dashboard}`);
  }
}
