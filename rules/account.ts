import { defineRules } from 'forefetch';

const authorization = { strategy: 'bearerToken', path: '$.data.token' } as const;

export default defineRules({
  routes: {
    profile: '/api/profile',
    dashboard: '/api/dashboard',
  },
  rules: [
    {
      name: 'token-login',
      description: 'The first screens, fetched with the token that the login returned.',
      trigger: { method: 'POST', route: '/api/login' },
      targets: [
        { route: 'profile', headers: { authorization } },
        { route: 'dashboard', headers: { authorization } },
      ],
    },
    {
      name: 'cookie-login',
      description: 'The same screens. The cookie that the login set is sent without being named.',
      trigger: { method: 'POST', route: '/api/session' },
      targets: [{ route: 'profile' }, { route: 'dashboard' }],
    },
    {
      name: 'new-avatar',
      description: 'The profile, as it is after the upload.',
      trigger: { method: 'PUT', route: '/api/profile/avatar' },
      targets: [{ route: 'profile' }],
    },
    {
      name: 'admin-reports',
      description: 'Every report that the overview lists.',
      trigger: { route: '/api/admin/overview' },
      targets: [
        {
          route: '/api/admin/reports/:name',
          params: { name: { strategy: 'fromBody', path: '$.data.reports[*]' } },
        },
      ],
    },
  ],
});
