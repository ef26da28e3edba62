export const STARTING_RULES = `# yaml-language-server: $schema=../node_modules/forefetch/dist/rules.schema.json
#
# A trigger's route needs prefetch.trigger(); a target's needs prefetch.target(), after its auth.
rules:
  - description: After a listing, its next page and its first three items.
    trigger: { method: GET, route: /api/items }
    targets:
      - route: /api/items
        keepQuery: true
        query:
          page: { strategy: incrementQuery, key: page }
      - route: /api/items/:id
        params:
          id:
            - { strategy: fromBody, path: '$.data[*].id' }
            - { strategy: limit, count: 3 }
`;

export function workerEntry(path: string, app: string): string {
  return `// With Redis or PostgreSQL, start a worker with: npx forefetch worker --app ${path}
// The module below exports the attached app, as "app" or by default, or calls its listen().
import * as main from ${JSON.stringify(app)};

export default main;
`;
}
