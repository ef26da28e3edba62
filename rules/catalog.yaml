routes:
  products.index: /api/products
  products.show: /api/products/:id
  categories.index: /api/categories
  catalog: /api/catalog
  orders.index: /api/orders

rules:
  - name: next-page
    description: The next page of a listing, with the same filters and order.
    trigger: { route: products.index }
    targets:
      - route: products.index
        when: { strategy: fromBody, path: $.meta.hasNext }
        keepQuery: true
        query:
          page: { strategy: incrementQuery, key: page }

  - name: top-products
    description: The first product of a listing. For the others, the page sends a hint.
    trigger: { route: products.index }
    targets:
      - route: products.show
        params:
          id: { strategy: fromBody, path: '$.data[0].id' }

  - name: whole-catalog
    description: The large listing behind the category menu.
    trigger: { route: categories.index }
    targets:
      - route: catalog

  - name: more-orders
    description: Whatever the Link header names as the next page.
    trigger: { route: orders.index }
    targets:
      - url: { strategy: link, rel: next }
