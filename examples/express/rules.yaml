rules:
  - name: after-login
    trigger: { method: POST, route: /api/login }
    targets:
      - route: /api/profile
        headers:
          authorization: { strategy: bearerToken, path: $.token }
